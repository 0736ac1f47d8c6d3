// The page works without this script. It only follows a running job without reloading, and checks a file's size early.
"use strict";

const POLL_MILLISECONDS = 500;
const asServed = new Map([...document.querySelectorAll("[data-live]")].map((part) => [part.id, part.innerHTML]));

// A control with a problem must be seen, and must say so to a screen reader.
function revealProblems() {
  for (const problem of document.querySelectorAll(".problem:not(:empty)")) {
    problem.closest("details")?.setAttribute("open", "");
    problem.parentElement.querySelector("[name]").setAttribute("aria-invalid", "true");
  }
}

// A list keeps its choice if that is still offered, and otherwise goes back to the first.
function replaceContents(shown, fresh) {
  const choice = shown.value;
  shown.replaceChildren(...fresh.childNodes);
  if (shown instanceof HTMLSelectElement) {
    shown.selectedIndex = Math.max([...shown.options].findIndex((option) => option.value === choice), 0);
  }
}

// Only what has changed is replaced, so the user can go on typing.
function takeFrom(page) {
  for (const part of page.querySelectorAll("[data-live]")) {
    if (asServed.get(part.id) !== part.innerHTML) {
      asServed.set(part.id, part.innerHTML);
      replaceContents(document.getElementById(part.id), part);
    }
  }
  for (const section of page.querySelectorAll("#sections > section")) {
    if (!document.getElementById(section.id)) {
      document.getElementById("sections").append(section);
      document.getElementById("announcement").textContent = section.querySelector(".sentence").textContent;
    }
  }
  revealProblems();
}

async function follow(progress) {
  try {
    const response = await fetch(progress.dataset.address);
    if (!response.ok) throw new Error(response.statusText);
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    takeFrom(page);
    if (page.getElementById("progress")) setTimeout(follow, POLL_MILLISECONDS, progress);
    else progress.remove();
  } catch {
    progress.textContent = "The program no longer answers. Start it again with: impatient web";
  }
}

// A link in the answer leads to a control, whose group may be folded.
function goToControl(event) {
  const control = document.getElementById(event.target.closest("a[href^='#']")?.hash.slice(1));
  if (!control) return;
  event.preventDefault();
  control.closest("details")?.setAttribute("open", "");
  control.focus();
}

function checkSize(event) {
  const input = event.target;
  const most = Number(input.dataset.mostMb);
  const isTooLarge = input.files[0]?.size > most * 1e6;
  document.getElementById("file-problem").textContent = isTooLarge ? `That file has more than ${most} MB.` : "";
  if (isTooLarge) input.value = "";
}

document.getElementById("file")?.addEventListener("change", checkSize);
document.getElementById("answer")?.addEventListener("click", goToControl);
const progress = document.getElementById("progress");
if (progress) setTimeout(follow, POLL_MILLISECONDS / 2, progress);

// On a phone the answer lies below the form, so a form that was sent goes on to it.
const invalid = document.querySelector("[aria-invalid]");
const isStacked = matchMedia("(max-width: 56rem)").matches;
if (invalid) invalid.focus();
else if (location.search && isStacked) document.getElementById("answer")?.scrollIntoView();
