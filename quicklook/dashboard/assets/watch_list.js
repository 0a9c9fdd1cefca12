// Adding to the watch list, and taking off it.
export default ({choices, entry, add, picks, refusal}) => {
  async function change(fields) {
    const {shown} = choices.console
    const why = await act(shown instanceof Map ? shown.get("id") : shown.id, "watch", fields)
    refusal.setv({text: why, visible: Boolean(why)})
    return !why
  }
  async function submit() {
    const text = entry.value_input.trim()
    if (text && await change({add: text})) {
      entry.value = text  // or Bokeh sees no change to draw
      entry.setv({value: "", value_input: ""})
    }
  }
  add.on_event("button_click", submit)
  entry.on_event("value_submit", submit)
  entry.properties.value_input.change.connect(() => refusal.visible = false)
  picks.properties.button.change.connect(() => picks.button && change({remove: picks.button}))
}
