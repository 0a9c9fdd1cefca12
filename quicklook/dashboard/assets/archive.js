// The archive's buttons, which act on the picked row.
export default ({picks, choices, buttons, mostOverlays}) => {
  function refresh() {
    for (const [action, button] of Object.entries(buttons)) {
      button.disabled = action == "clear" ? choices.overlays.length == 0 : !picks.row
    }
    buttons.overlay.label = choices.overlays.includes(picks.row) ? "Remove overlay" : "Overlay"
  }
  function download(extension) {
    const href = `exposures/${encodeURIComponent(picks.row)}.${extension}`
    Object.assign(document.createElement("a"), {href, download: ""}).click()
  }
  const actions = {
    overlay() {
      const others = choices.overlays.filter((one) => one != picks.row)
      choices.overlays = choices.overlays.includes(picks.row) ? others : [...others, picks.row].slice(-mostOverlays)
    },
    show() { choices.exposure = picks.row },
    spectrum() { download("csv") },
    report() { download("html") },
    clear() { choices.overlays = [] },
  }
  for (const [name, action] of Object.entries(actions)) {
    buttons[name].on_event("button_click", () => { action(); refresh() })
  }
  picks.properties.row.change.connect(refresh)
  refresh()
}
