// A service worker, so that the page reloads without a network. The client keeps the note itself.
const cached = caches.open("note");
self.oninstall = (event) =>
  event.waitUntil(cached.then((all) => all.addAll(["./", "note.js", "style.css"])));
self.onfetch = (event) =>
  event.respondWith(fetch(event.request).catch(() => caches.match(event.request)));
