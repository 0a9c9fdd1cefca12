// The sections of the page, the panels' scripts, and the pace of updates.
export default ({choices}) => {
  const buttons = [...document.querySelectorAll("nav button")]

  const tall = matchMedia("(min-height: 880px)")

  function open(section) {
    if (!buttons.some((button) => button.dataset.section == section)) section = choices.section
    for (const button of buttons) button.ariaSelected = button.dataset.section == section
    for (const card of document.querySelectorAll("main > section")) {
      const {sections, ifTall} = card.dataset
      card.hidden = !`${sections} ${tall.matches ? ifTall : ""}`.split(" ").includes(section)
    }
    document.body.dataset.section = section
    choices.setv({section, is_tall: tall.matches})
  }
  for (const button of buttons) button.onclick = () => location.hash = button.dataset.section
  addEventListener("hashchange", () => open(location.hash.slice(1) || buttons[0].dataset.section))
  tall.onchange = () => open(choices.section)
  open(location.hash.slice(1))
  choices.properties.section.change.connect(() => {
    if (choices.section != document.body.dataset.section) location.hash = choices.section
  })

  // Bokeh takes a button that is held still for 0.3 s for a long press, and then lets no drag begin.
  Bokeh.require("core/ui_gestures").UIGestures.press_threshold = 2 ** 31 - 1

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
