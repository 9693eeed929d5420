"""The page on screens of every size, either way up."""

import pytest

from tests.clients.web.visiting import KEEP_SOCKETS, cut_off, expect, visit, wait_for_frames

PHONES = [(320, 568), (390, 844), (568, 320), (667, 375), (932, 430)]
LARGER = [(768, 1024), (870, 600), (1280, 800)]

CRAMPED = """() => {
  const hasEdge = (element) => {
    const { borderLeftWidth, backgroundColor } = getComputedStyle(element);
    return element.offsetWidth && (parseFloat(borderLeftWidth) || backgroundColor !== "rgba(0, 0, 0, 0)");
  };
  const cramped = [];
  const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (texts.nextNode()) {
    const range = new Range();
    range.selectNode(texts.currentNode);
    const text = range.getBoundingClientRect();
    let box = texts.currentNode.parentElement;
    if (!text.width || box.matches("header p")) continue;
    while (!hasEdge(box)) box = box.parentElement;
    const { left, right } = box.getBoundingClientRect();
    if (Math.min(text.left - left, right - text.right) < 4) cramped.push(texts.currentNode.data);
  }
  return cramped;
}"""
FILL_READOUTS = "document.querySelectorAll('.readouts dd').forEach((dd) => (dd.textContent = '888 ms'))"


def screens(page, sizes):
    """Go through the sizes, and at each see that nothing is too wide, and that no text touches a border."""
    for width, height in sizes:
        page.set_viewport_size({"width": width, "height": height})
        page.evaluate("scrollTo(0, 0)")
        assert page.evaluate("document.documentElement.scrollWidth") == width
        assert page.evaluate(CRAMPED) == [], (width, height)
        yield width, height


def bottom(page, selector):
    box = page.locator(selector).bounding_box()
    return box["y"] + box["height"]


def test_the_first_button_needs_no_scrolling(page, server):
    visit(page, server.url)
    for size in screens(page, PHONES):
        assert bottom(page, "#play") < page.locator("#dock").bounding_box()["y"], size


def test_a_phone_shows_the_slider_the_switch_and_what_they_change(page, server):
    visit(page, server.url)
    page.fill("#noise", "40")
    wait_for_frames(page, 1)
    page.click("#stop")
    page.evaluate(FILL_READOUTS)
    for width, height in screens(page, PHONES):
        dock = page.locator("#dock").bounding_box()
        assert dock["height"] < height / 6, (width, height)
        assert bottom(page, "[data-signal=audio]") < dock["y"], (width, height)
        assert page.locator("#noise").bounding_box()["width"] > 120
        for control in ("#noise", "#side", "#stop", "#sound", "#preset"):
            expect(page, control).to_be_in_viewport(ratio=1)
        page.focus("#sample")
        while page.evaluate("document.activeElement.id") != "preset":
            page.keyboard.press("Tab")
        expect(page, "[data-signal=audio]").to_be_in_viewport(ratio=1)


def test_the_listening_view_fits_every_screen(page, server):
    page.goto(f"{server.url}/listening")
    for size in screens(page, PHONES):
        assert bottom(page, "#play") < page.locator("#dock").bounding_box()["y"], size
    page.click("#play")
    expect(page, "#state").to_have_text("Asleep")
    page.click("#stop")
    page.evaluate(FILL_READOUTS.replace("888 ms", "turn_dropped"))
    for size in screens(page, PHONES + LARGER):
        for control in ("#stop", "#wake", "#phrase", "[for=wake]", "#reply", *["#echo-label"] * (size in PHONES)):
            expect(page, control).to_be_in_viewport(ratio=1)


def test_the_longest_words_fit_every_screen(page, server):
    page.context.grant_permissions(["microphone"])
    page.add_init_script(KEEP_SOCKETS)
    visit(page, server.url)
    page.click("#microphone")
    wait_for_frames(page, 1)
    with cut_off(page):
        expect(page, "#status").to_have_text("Reconnecting…")
        page.evaluate(FILL_READOUTS)
        assert list(screens(page, PHONES + LARGER)) == PHONES + LARGER


def test_lines_are_sharp_on_a_dense_screen(browser, server):
    with browser.new_context(viewport={"width": 320, "height": 640}, device_scale_factor=3, has_touch=True) as context:
        page = context.new_page()
        visit(page, server.url)
        page.tap("#play")
        wait_for_frames(page, 5)
        canvas = page.locator("[data-signal=speech] canvas")
        assert canvas.evaluate("(c) => c.width / c.clientWidth") == pytest.approx(3)
