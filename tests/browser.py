"""Headless Chromium, and what a user does on the report's diagram. For the tests and the benchmarks."""

import os
import shutil
from pathlib import Path
from typing import Any

from selenium import webdriver

_FLAGS = (
    "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"
)
_CLICK = """
const [x, y] = model.sites.places[model.sites.place[arguments[0]]].at;
const device = document.getElementById("device");
if (Number(device.value) !== model.sites.device[arguments[0]]) {
  device.value = model.sites.device[arguments[0]];
  device.dispatchEvent(new Event("change"));
}
const { x: clientX, y: clientY } = new DOMPoint(x, y).matrixTransform(svg.getScreenCTM());
const start = performance.now();
svg.dispatchEvent(new PointerEvent("click", { clientX, clientY, shiftKey: true }));
const done = arguments[1];
const afterPainting = (action) => requestAnimationFrame(() => setTimeout(action));
afterPainting(() => {
  const painted = performance.now() - start;
  const wait = () => {
    if (document.querySelector("[aria-busy=true]")) afterPainting(wait);
    else done([painted, performance.now() - start]);
  };
  wait();
});
"""


def is_installed() -> bool:
    return bool(_chromium() and shutil.which("chromedriver"))


def _chromium() -> str:
    return shutil.which("chromium") or shutil.which("google-chrome") or ""


def open_browser(folder: Path) -> webdriver.Chrome:
    """Its profile and its downloads go into the folder."""
    options = webdriver.ChromeOptions()
    options.binary_location = _chromium()
    flags = [*_FLAGS.split(), "window-size=1200,1800", f"user-data-dir={folder / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("no-sandbox")
    for flag in flags:
        options.add_argument(f"--{flag}")
    options.add_experimental_option("prefs", {"download.default_directory": str(folder)})
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


def drawn_sites(browser: webdriver.Chrome) -> list[int]:
    return browser.execute_script(
        "return [...model.sites.place.keys()].filter((site) => model.sites.places[model.sites.place[site]].at)"
    )


def click_site(browser: webdriver.Chrome, site: int) -> list[float]:
    """Choose the site's device, and click there. Gives the milliseconds until the figures show, and the gains."""
    return browser.execute_async_script(_CLICK, site)


def figures_shown(browser: webdriver.Chrome) -> dict[str, Any]:
    """The page's figures for its present layout, by name, in full precision."""
    return browser.execute_script(
        """return Object.fromEntries([...document.querySelectorAll(".own [data-value]")].map(
            (item) => [item.id.slice(4), item.dataset.value.split(",").map(Number)]));"""
    )


def save_layout(browser: webdriver.Chrome, file: Path) -> Path:
    """Write what the page would download."""
    file.write_text(browser.execute_script("return layoutFile(state.score.sites)"), "utf-8")
    return file
