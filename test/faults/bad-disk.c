// Preloaded into a node, this makes its disk misbehave while a file of the fault's name lies in
// the folder $DISK_FAULTS.
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

static const char *path(const char *name) {
  static __thread char buffer[4096];
  snprintf(buffer, sizeof buffer, "%s/%s", getenv("DISK_FAULTS"), name);
  return buffer;
}

static int has(const char *fault) { return access(path(fault), F_OK) == 0; }

int fdatasync(int fd) {
  if (has("sync-hangs")) close(creat(path("syncing"), 0600));
  while (has("sync-hangs")) usleep(10000);
  if (has("sync-fails")) return errno = EIO, -1;
  return syscall(SYS_fdatasync, fd);
}

// LMDB ends a commit by writing its meta page through a descriptor that syncs by itself.
ssize_t pwrite64(int fd, const void *bytes, size_t count, off64_t at) {
  if ((fcntl(fd, F_GETFL) & O_DSYNC) && has("last-page-fails")) return errno = ENOSPC, -1;
  return syscall(SYS_pwrite64, fd, bytes, count, at);
}

ssize_t pwrite(int fd, const void *bytes, size_t count, off_t at) {
  return pwrite64(fd, bytes, count, at);
}
