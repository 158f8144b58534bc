// Figures and tables that are wider than a phone. book.css has their styles.

function offerToEnlarge(image) {
  const button = document.createElement("button");
  button.className = "enlarge";
  button.textContent = "Enlarge the figure";
  image.after(button);

  function toggle() {
    const enlarged = image.parentElement.classList.toggle("enlarged");
    button.textContent = enlarged ? "Shrink the figure" : "Enlarge the figure";
  }
  button.addEventListener("click", toggle);
  image.addEventListener("click", toggle);
}

// A style sheet cannot tell whether a table fits. Its width changes when the phone is turned, and when maths is set.
function markWhileTooWide(table) {
  const box = table.parentElement;
  const observer = new ResizeObserver(() => table.classList.toggle("scrolls", table.offsetWidth > box.clientWidth + 1));
  observer.observe(table);
  observer.observe(box);
}

document.addEventListener("DOMContentLoaded", () => {
  document.querySelectorAll("article img").forEach(offerToEnlarge);
  document.querySelectorAll("article table").forEach(markWhileTooWide);
});
