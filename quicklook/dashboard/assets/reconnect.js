// A restarted server knows nothing of this page, so load it again as soon as the server answers.
export default () => {
  document.getElementById("server-lost").hidden = false
  setInterval(() => fetch("alive").then(({ok}) => ok && location.reload(), () => {}), 1000)
}
