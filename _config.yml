title: Fish mortality by survival analysis
author: The safr developers
copyright: "2026"

# The repository's address, such as https://github.com/OWNER/safr. Once it is set, pages link to it and to Binder.
repository:
  url: ""
  branch: main

# The site's own address, such as https://OWNER.github.io/safr/. Downloaded notebooks install safr from there.
# While it is empty, they need the wheel beside them.
html:
  baseurl: ""

only_build_toc_files: true
exclude_patterns: [_build, ".*", tests, data, safr, benchmarks, dist, "**.ipynb", "**.ipynb_checkpoints"]
bibtex_bibfiles: [book/references.bib]

execute:
  stderr_output: error
  timeout: 600
  run_in_temp: true

latex:
  use_jupyterbook_latex: false

parse:
  myst_enable_extensions: [colon_fence, deflist, dollarmath]

sphinx:
  recursive_update: true
  extra_extensions: [sphinx.ext.autodoc, sphinx.ext.napoleon, sphinx_exercise, sphinx-mathjax-offline]
  local_extensions:
    book._tools.site: .
  config:
    autodoc_member_order: bysource
    autodoc_typehints: none
    bibtex_reference_style: author_year
    html_context: {default_mode: auto}
    html_copy_source: false
    html_css_files: [book.css]
    html_js_files: [downloads.js, phone.js, [search.js, {defer: defer}]]
    html_show_copyright: false
    html_static_path: [book/_static]
    html_theme_options:
      # Otherwise there is a second search box, and no menu at phone width.
      navbar_persistent: []
      # The parts of the book can be folded.
      show_navbar_depth: 0
    math_eqref_format: "({number})"
    # The glossary links to sections by their headings.
    myst_heading_anchors: 3
    napoleon_use_ivar: true
    nb_code_prompt_hide: Hide the code
    nb_code_prompt_show: Show the code
    # Inline execution lets a sentence quote a number that the page has just computed.
    nb_execution_mode: inline
    nb_eval_name_regex: ".*"
    nb_execution_show_tb: true
    nb_merge_streams: true
    # With false, no page, notebook, search result or PDF has the exercises' solutions.
    show_solutions: true
    # A printed page shows a solution only if the reader has opened it.
    togglebutton_open_on_print: false
    # An explorer also carries a form for JupyterLab, which the site has no use for.
    suppress_warnings: [mystnb.unknown_mime_type]
