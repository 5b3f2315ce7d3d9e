"""What the tests of pages do in the browser."""

import json

from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

SCRIPT_NAME, PLAIN_NAME = "</script><script>window.ran = 1</script>", r"Café $\frac{1$ & $5 <b>"


def open_page(browser, file):
    """Load the page, which must log nothing and fetch nothing."""
    browser.get(file.as_uri())
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    requests = [event["params"] for event in events if event["method"] == "Network.requestWillBeSent"]
    urls = {request["request"]["url"] for request in requests if request["documentURL"] == file.as_uri()}
    assert {url for url in urls if not url.startswith("data:")} == {file.as_uri()}
    assert browser.get_log("browser") == []
    assert all(image.get_property("naturalWidth") for image in browser.find_elements(By.TAG_NAME, "img"))


def open_report(browser, result, folder):
    result.save(folder / "report.html")
    open_page(browser, folder / "report.html")
    wait_for_the_gains(browser)


def open_in_a_notebook(browser, shown, folder):
    """Enter the frame of what Jupyter would show."""
    file = folder / "notebook.html"
    file.write_text(f'<meta charset="utf-8"><link rel="icon" href="data:,">{shown._repr_html_()}', "utf-8")
    open_page(browser, file)
    browser.switch_to.frame(find(browser, "iframe"))
    wait_for_the_gains(browser)


def wait_for_the_gains(browser):
    WebDriverWait(browser, 60, 0.02).until_not(lambda _: find(browser, "[aria-busy=true]"))


def find(browser, selector):
    return browser.find_element(By.CSS_SELECTOR, selector)


def text(browser, selector):
    return find(browser, selector).text


def screen_position(browser, bus):
    x, y = browser.execute_script(
        """const at = data.bus.indexOf(arguments[0]);
        const point = new DOMPoint(data.x[at], data.y[at]).matrixTransform(svg.getScreenCTM());
        return [point.x, point.y];""",
        str(bus),
    )
    return round(x), round(y)


def point_at(browser, bus):
    actions = ActionChains(browser, duration=0)
    actions.w3c_actions.pointer_action.move_to_location(*screen_position(browser, bus))
    actions.perform()
    return text(browser, "#tooltip")


def click_at(browser, bus):
    point_at(browser, bus)
    ActionChains(browser, duration=0).click().perform()


def buses_shown(browser):
    meters = json.loads(browser.execute_script("return layoutFile(state.score.sites)"))["meters"]
    return [int(meter["bus"]) for meter in meters]
