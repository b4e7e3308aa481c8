import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import t from "tap";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const NOT_OURS = /^(\..*|node_modules|dist)$/;

/** The Markdown files under a folder of the project, as paths from its root. */
const pagesIn = (folder) =>
  readdirSync(join(ROOT, folder), { withFileTypes: true })
    .filter(({ name }) => !NOT_OURS.test(name))
    .flatMap((entry) => {
      const path = join(folder, entry.name);
      if (entry.isDirectory()) return pagesIn(path);
      return path.endsWith(".md") ? [path] : [];
    });

const prose = (file) => readFileSync(file, "utf8").replace(/^ *```.*?^ *```$/gms, "");

/** The anchors of a page's headings as GitHub makes them, where a repeat gets -1, -2 and so on. */
function anchorsOf(file) {
  const slugs = [...prose(file).matchAll(/^#+ (.+)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/\]\(.*?\)|[^\p{L}\p{N} _-]/gu, "")
      .replaceAll(" ", "-"),
  );
  return slugs.map((slug, index) => {
    const earlier = slugs.slice(0, index).filter((other) => other === slug).length;
    return earlier === 0 ? slug : `${slug}-${earlier}`;
  });
}

function relativeLinksOf(file) {
  const text = prose(file).replace(/`[^`]*`/g, "");
  return [...text.matchAll(/(?:\]\(|^\[[^\]]+\]: +)([^\s)]+)/gm)]
    .map(([, link]) => link)
    .filter((link) => !/^[a-z]+:/.test(link));
}

function resolves(file, link) {
  const [path, anchor] = link.split("#").map(decodeURIComponent);
  const target = path === "" ? file : resolve(dirname(file), path);
  if (!existsSync(target)) return false;
  return anchor === undefined || (target.endsWith(".md") && anchorsOf(target).includes(anchor));
}

t.test("every relative link and anchor in the Markdown files resolves", async (t) => {
  const links = pagesIn(".").flatMap((page) =>
    relativeLinksOf(join(ROOT, page)).map((link) => ({ page, link })),
  );
  t.ok(links.length > 0, "there are links to check");
  const broken = links.filter(({ page, link }) => !resolves(join(ROOT, page), link));
  t.strictSame(
    broken.map(({ page, link }) => `${page}: ${link}`),
    [],
  );
});

t.test("the README's tables list every page of the manual", async (t) => {
  const readme = readFileSync(join(ROOT, "README.md"), "utf8");
  const listed = readme.match(/(?<=^\| \[.*?\]\()docs\/[\w-]+\.md/gm);
  t.strictSame(listed.sort(), pagesIn("docs").sort());
});
