// The notebook's side of the view: it holds the page in a frame, and passes the planner's layouts on to Python.

function render({ model, el }) {
  const frame = Object.assign(document.createElement("iframe"), { title: "Try layouts on the grid" });
  frame.style.cssText = `width:100%;max-width:900px;height:${model.get("_height")}px;border:0;background:#fff`;
  frame.addEventListener("layouts", (event) => {
    model.set("_layouts", JSON.parse(event.detail));
    model.save_changes();
  });
  frame.srcdoc = model.get("_page");
  el.append(frame);
}

export default { render };
