// A service worker that keeps a copy of the page's files, so that it reloads without a network.
const FILES = ["./", "chat.js", "rules.js", "client.js", "style.css", "nodes.json"];

addEventListener("install", (event) => {
  event.waitUntil(caches.open("chat").then((cache) => cache.addAll(FILES)));
});

addEventListener("fetch", (event) => {
  const copy = () => caches.match(event.request, { ignoreSearch: true });
  event.respondWith(fetch(event.request).catch(copy));
});
