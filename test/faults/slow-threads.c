// Preloaded into a node, this holds up a thread of node-datachannel just before it calls a listener,
// as a busy machine may. The thread then allocates the call, which is two of C++'s std::function.
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

#define CALL_BYTES 64

void *__libc_malloc(size_t size);

void *malloc(size_t size) {
  char thread[16];
  if (size == CALL_BYTES && prctl(PR_GET_NAME, thread) == 0 && strcmp(thread, "RTC worker") == 0) {
    usleep(2000);
  }
  return __libc_malloc(size);
}
