// A report is as tall as its contents, so that the page has one scroll bar.
document.addEventListener("load", ({ target }) => {
  if (!target.matches?.("iframe.report")) return;
  const { body, documentElement } = target.contentDocument;
  body.style.padding = "1rem 0";
  new ResizeObserver(() => {
    target.style.height = `${documentElement.offsetHeight + 2}px`;
  }).observe(documentElement);
}, true);

// After a button, the keyboard and the eye go to where its result will appear.
document.addEventListener("click", ({ target }) => {
  if (!target.closest(".run, .see, .outcome .action-button")) return;
  const outcome = target.closest(".columns").querySelector(".outcome");
  outcome.focus({ preventScroll: true });
  const { top } = outcome.getBoundingClientRect();
  if (top < 0 || top > innerHeight / 2) outcome.scrollIntoView();
});

// Shiny keeps its file inputs far off the page, and the Tab key would scroll there.
for (const input of document.querySelectorAll("input[type=file]")) input.removeAttribute("style");

// What the app enters in the form must be seen.
$(document).on("shiny:inputchanged", ({ name, value }) => {
  if (value && name.endsWith("set_answers")) document.getElementById(name).closest("details").open = true;
});

// A file that misses its zone would replace the page, and all that was entered.
for (const name of ["dragover", "drop"]) {
  window.addEventListener(name, (event) => {
    if (event.dataTransfer.types.includes("Files")) event.preventDefault();
  });
}

window.addEventListener("beforeunload", (event) => {
  if (document.querySelector(".downloads, .running")) event.preventDefault();
});

$(document).on("shiny:disconnected", () => document.body.classList.add("stopped"));
