const options = { renderer: "svg", actions: { source: false, compiled: false, editor: false } };

document.addEventListener("DOMContentLoaded", () => {
  for (const holder of document.querySelectorAll("div.chart")) {
    vegaEmbed(holder, JSON.parse(holder.textContent), options).catch(console.error);
  }
});
