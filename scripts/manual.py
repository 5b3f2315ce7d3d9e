"""Run the guide's commands, and write their outputs and pictures into it: python -m scripts.manual

Run it from the clone's root. The pictures of the report need chromium and chromedriver on the PATH.
"""

import contextlib
import re
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

from click.testing import CliRunner

from gridsense.cli.main import gridsense
from tests.joints.wording import opening

_COMMAND_AND_OUTPUT = re.compile(r"^```sh\n(gridsense [^`]*)```\n(\n```text\n[^`]*```\n)?", re.MULTILINE)


def output_of(line: str) -> str:
    done = CliRunner().invoke(gridsense, shlex.split(line, comments=True)[1:], catch_exceptions=False)
    assert done.exit_code == 0, (line, done.stderr)
    return done.stdout


def opening_of(line: str) -> str:
    return "\n".join(opening(output_of(line))) + "\n"


def with_real_outputs(page: str) -> str:
    """Run the page's commands in order. A block of text after a command becomes the opening of its output."""

    def ran(match: re.Match[str]) -> str:
        shown = opening_of(match[1].replace("\\\n", ""))
        command = f"```sh\n{match[1]}```\n"
        return f"{command}\n```text\n{shown}```\n" if match[2] else command

    return _COMMAND_AND_OUTPUT.sub(ran, page)


def _picture_of_the_diagram(page: str) -> None:
    from tests.browser import click_site, open_browser

    with open_browser(Path.cwd()) as browser:
        browser.get(page)
        click_site(browser, 12)
        browser.execute_script("hideTooltip()")
        browser.find_element("css selector", ".network").screenshot("what_if.png")


def main() -> None:
    root = Path.cwd()
    guide = root / "docs" / "guide.md"
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(root / "cases", "cases")
        guide.write_text(with_real_outputs(guide.read_text("utf-8")), "utf-8")
        output_of("gridsense place ieee14 -m 4 --plot ieee14.png")
        browser = ["chromium", "--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1100,440"]
        page = Path("layout.html").resolve().as_uri()
        subprocess.run([*browser, "--screenshot=guide_report.png", page], check=True, capture_output=True)
        _picture_of_the_diagram(page)
        for picture in Path().glob("*.png"):
            shutil.copy(picture, root / "docs" / "images")


if __name__ == "__main__":
    main()
