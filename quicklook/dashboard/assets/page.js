// The sections of the page, the panels' scripts, and the pace of updates.
export default ({choices}) => {
  const buttons = [...document.querySelectorAll("nav button")]

  function open(section) {
    if (!buttons.some((button) => button.dataset.section == section)) return
    for (const button of buttons) button.ariaSelected = button.dataset.section == section
    for (const card of document.querySelectorAll("main > section")) {
      card.hidden = !card.dataset.sections.split(" ").includes(section)
    }
    choices.section = section
  }
  for (const button of buttons) button.onclick = () => location.hash = button.dataset.section
  addEventListener("hashchange", () => open(location.hash.slice(1) || buttons[0].dataset.section))
  open(location.hash.slice(1))

  let started = 0
  function startScripts() {
    while (started < choices.scripts.length) choices.scripts[started++].execute(choices)
  }
  choices.properties.scripts.change.connect(startScripts)
  startScripts()

  // The server sends no update until the last one is drawn, so a slow or hidden tab piles up nothing.
  const acknowledge = () => requestAnimationFrame(() => choices.drawn = choices.sent)
  choices.properties.sent.change.connect(acknowledge)
  acknowledge()
  document.body.dataset.ready = ""
}
