// A restarted server knows nothing of this page, so load it again as soon as the server answers.
// One question is asked at a time, and none once the page is loading: that would begin it anew.
export default async () => {
  const notice = document.getElementById("server-lost")
  if (!notice.hidden) return
  notice.hidden = false
  dispatchEvent(new Event("server-lost"))
  const isBack = () => fetch("alive", {signal: AbortSignal.timeout(60_000)}).then(({ok}) => ok, () => false)
  do await new Promise((go) => setTimeout(go, 1000))
  while (!await isBack())
  location.reload()
}
