// Behind a proxy, only the browser knows the node's public scheme, host and path.
const url = new URL(".", location).href.replace(/^http/, "ws").replace(/(?<=\/\/[^/]+)\/$/, "");
for (const element of document.querySelectorAll(".url")) element.textContent = url;
document.querySelector(".script").textContent = new URL("client.js", location);

const copy = document.getElementById("copy");
copy.hidden = !navigator.clipboard;
copy.addEventListener("click", async () => {
  await navigator.clipboard.writeText(url);
  copy.textContent = "Copied";
});
