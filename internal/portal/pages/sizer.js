(function () {
  var root = document.documentElement, told = 0;
  function tell() {
    var height = Math.ceil(root.getBoundingClientRect().height);
    if (height !== told) parent.postMessage({height: height, title: document.title, first: !told}, "*");
    told = height;
  }
  if (window.ResizeObserver) new ResizeObserver(tell).observe(root);
  addEventListener("resize", tell);
  tell();
})();
