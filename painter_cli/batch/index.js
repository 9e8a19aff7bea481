// Sorts and filters the jobs of the index. The list holds only those on show, so that thousands cost nothing to lay out.
"use strict";
const list = document.getElementById("jobs");
const form = document.getElementById("controls");
const more = document.getElementById("more");
const controls = form.elements;
const page = Number(list.dataset.page);
const collator = new Intl.Collator("en", { numeric: true, sensitivity: "base" });

// Names are matched as painter matches them: without regard to case, spaces and underscores.
const plain = (text) => text.toLowerCase().replace(/[\s_]/g, "");

const jobs = Array.from(list.children, (element, attention) => {
  element.hidden = false;
  return { ...element.dataset, attention, element, text: plain(element.textContent) };
});

const byNumber = (one, other) => one - other;
const comparisons = { attention: byNumber, mjd: byNumber, chi2: byNumber, star: collator.compare, finished: collator.compare };

// Jobs without the value come last in either direction, and ties go by date.
function ordered(chosen) {
  const key = controls.order.value;
  const sign = controls.reversed.checked ? -1 : 1;
  return chosen.sort(
    (one, other) =>
      (one[key] === "") - (other[key] === "") || sign * comparisons[key](one[key], other[key]) || one.mjd - other.mjd,
  );
}

function wanted(job, text) {
  const fits = (name) => !controls[name].value || job[name] === controls[name].value;
  return ["verdict", "status", "band"].every(fits) && job.text.includes(text);
}

let shown = page;

function show(count) {
  const text = plain(controls.text.value);
  const chosen = ordered(jobs.filter((job) => wanted(job, text)));
  shown = count;
  list.replaceChildren(...chosen.slice(0, shown).map((job) => job.element));
  controls.count.value = `${chosen.length} of ${jobs.length} jobs`;
  more.hidden = chosen.length <= shown;
}

// A link to a job, as index.html#NAME, shows it even if it lies beyond the first page.
function followLink() {
  const job = jobs.find((job) => `#${job.element.id}` === location.hash);
  if (job && !job.element.isConnected) {
    form.reset();
    controls.text.value = job.element.id;
    show(page);
  }
}

form.addEventListener("input", () => show(page));
form.addEventListener("change", (event) => event.target === controls.text || show(page));
form.addEventListener("submit", (event) => event.preventDefault());
more.addEventListener("click", () => show(shown + page));
addEventListener("hashchange", followLink);
// A browser restores the controls only after the script has run, when the reader comes back from a report.
addEventListener("pageshow", () => show(shown));
show(page);
followLink();
