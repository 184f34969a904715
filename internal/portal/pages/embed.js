// Puts a consentd opt-in form where this tag stands, in a frame as tall as the form.
(function () {
  var script = document.currentScript, frame = document.createElement("iframe"), pages = 0;
  var address = new URL(script.src);
  var language = address.searchParams.get("lang") || document.documentElement.lang;
  frame.src = address.origin + address.pathname.replace(/\/embed\.js$/, "") + "?sized=1&lang=" + encodeURIComponent(language);
  frame.title = "SMS";
  frame.style.cssText = "display:block;width:100%;max-width:38rem;height:44rem;border:0";
  addEventListener("message", function (event) {
    if (event.source !== frame.contentWindow || event.origin !== address.origin || !event.data.height) return;
    frame.style.height = event.data.height + "px";
    frame.title = event.data.title;
    // The page after a long notice is short, and would be above what the visitor sees.
    if (event.data.first && pages++ && frame.getBoundingClientRect().top < 0) frame.scrollIntoView();
  });
  script.parentNode.insertBefore(frame, script);
})();
