// Adjustments to Sphinx's search, which is in searchtools.js.

// A page that was opened from disk may not fetch other pages, so it can show no excerpts.
if (location.protocol === "file:") {
  DOCUMENTATION_OPTIONS.SHOW_SEARCH_SUMMARY = false;
}

// Sphinx would look for "max" and "age" in place of --max-age. search.py indexes each option as one word.
const OPTION = /(?<![\w-])--[a-z][\w-]*/gi;
const parseWords = Search._parseQuery;
Search._parseQuery = (query) => {
  const [, required, excluded, highlighted, objects] = parseWords(query.replace(OPTION, ""));
  for (const option of query.toLowerCase().match(OPTION) ?? []) {
    required.add(option);
    highlighted.add(option);
  }
  if (query.match(OPTION)) {
    // Sphinx would let the M of "--fix M" stand in for the option, and would list every Python name with an m in it.
    required.forEach((word) => word.length < 3 && required.delete(word));
    objects.clear();
  }
  return [query, required, excluded, highlighted, objects];
};

// Sphinx finds a section only if the query is half of its heading. So a hit on a whole page is sent on to the section
// with the shortest heading that has the query.
function leadToSection(hit) {
  const [page, title, anchor] = hit;
  const query = new URLSearchParams(location.search).get("q").trim();
  if (anchor || title.toLowerCase() === query.toLowerCase()) return;
  const wholeWords = new RegExp(`(?<!\\w)${_escapeRegExp(query)}s?(?!\\w)`, "i");
  const { alltitles, docnames } = Search._index;
  const headings = Object.keys(alltitles).filter((heading) => wholeWords.test(heading));
  for (const heading of headings.sort((a, b) => a.length - b.length)) {
    const place = alltitles[heading].find(([file, id]) => id && docnames[file] === page);
    if (place) {
      hit[1] = `${title} > ${heading}`;
      hit[2] = `#${place[1]}`;
      return;
    }
  }
}

// This is the one hook that Sphinx calls with each hit.
Scorer.score = (hit) => {
  leadToSection(hit);
  return hit[4];
};

// Take excerpts from the article alone, and not from the theme's menus or its hidden list of contents.
const HIDDEN = "summary, .toctree-wrapper, caption .caption-number";
const textOfMain = Search.htmlToText;
Search.htmlToText = (html, anchor) => {
  const article = new DOMParser().parseFromString(html, "text/html").querySelector("article.bd-article");
  article.querySelectorAll(HIDDEN).forEach((unwanted) => unwanted.remove());
  // A term of the glossary is followed by its definition.
  const part = anchor.startsWith("#term-") ? `${anchor} + dd` : anchor;
  const text = textOfMain(`<main role="main">${article.innerHTML}</main>`, part);
  const mathsDelimiters = /\\[()[\]]/g;
  return text.replace(mathsDelimiters, "");
};
