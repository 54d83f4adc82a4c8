"""The dashboard in Chromium, watched for errors and for requests to anywhere else."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from playwright.sync_api import Error, Locator, Page, Route, ViewportSize, expect, sync_playwright
from support.checks import PATIENCE, Checks
from support.gateway import ROOT, Gateway

FLAGS = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
FLAGS += ["--disable-component-update", "--disable-sync", "--no-proxy-server"]
PICTURES = ROOT / "target/dashboard"
PHONE: ViewportSize = {"width": 360, "height": 740}
TOO_WIDE = "[...document.querySelectorAll('html, dialog[open]')].some(it => it.scrollWidth > it.clientWidth)"
TIME_ZONE = "Asia/Kolkata"
"""The browser's. It is 5 h 30 min ahead of UTC all year, so a time that is not shown as local stands out."""


class Dashboard:
    def __init__(self, checks: Checks, page: Page) -> None:
        self.checks = checks
        self.page = page

    def card(self, device: str) -> Locator:
        return self.page.locator(f"[data-device={device}]")

    def entity(self, device: str, key: str) -> Locator:
        return self.card(device).locator(f"[data-entity={key}]")

    def shows(self, claim: str, where: Locator | str, text: str) -> None:
        """Waits until `text` can be seen there."""
        place = self.page.locator(where) if isinstance(where, str) else where
        try:
            expect(place.filter(has_text=text).first).to_be_visible(timeout=PATIENCE * 1000)
            self.checks.that(claim, True)
        except AssertionError:
            self.checks.that(claim, False, f"no {text!r} in {place.all_inner_texts()}")

    def open_action(self, device: str, title: str) -> Locator:
        if not self.card(device).locator("details[open]").count():
            self.card(device).locator("summary").click()
        self.card(device).get_by_role("button", name=title).click()
        return self.page.get_by_role("dialog")

    def dialog(self, title: str) -> Locator:
        """The open dialog whose title starts so."""
        return self.page.get_by_role("dialog", name=re.compile(f"^{re.escape(title)}"))

    def has_focus(self, claim: str, target: Locator) -> None:
        self.checks.becomes(claim, lambda: target.evaluate("it => it === document.activeElement"), True)

    def tab_to(self, target: Locator) -> None:
        for _ in range(200):
            if target.evaluate("element => element === document.activeElement"):
                return
            self.page.keyboard.press("Tab")
        raise LookupError(f"Tab never reaches {target}")

    def photograph(self, name: str) -> None:
        self.page.screenshot(path=PICTURES / f"{name}.png", animations="disabled")

    def photograph_all(self, name: str) -> None:
        """Checks that a phone need not scroll sideways. With $ALL_PICTURES it takes each width, light and dark."""
        desktop = self.page.viewport_size
        assert desktop
        for width, size in [("phone", PHONE), ("desktop", desktop)]:
            self.page.set_viewport_size(size)
            for scheme in ("dark", "light") if os.environ.get("ALL_PICTURES") else ():
                self.page.emulate_media(color_scheme=scheme)
                self.photograph(f"{name}-{width}-{scheme}")
            if size == PHONE:
                self.checks.becomes(f"{name} fits a phone", lambda: self.page.evaluate(TOO_WIDE), False)


@contextmanager
def dashboard(
    checks: Checks, gateway: Gateway, size: tuple[int, int] = (1440, 1000), scheme: Literal["light", "dark"] = "light"
) -> Iterator[Dashboard]:
    errors: list[str] = []
    strays: list[str] = []

    def stop_stray(route: Route) -> None:
        strays.append(route.request.url)
        route.abort()

    def note_error(error: Error | str) -> None:
        # A refused command or a lost daemon is logged like this, and is the scenarios' to judge.
        if not str(error).startswith("Failed to load resource"):
            errors.append(str(error))

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        viewport: ViewportSize = {"width": size[0], "height": size[1]}
        page = browser.new_page(viewport=viewport, color_scheme=scheme, timezone_id=TIME_ZONE)
        page.route(re.compile(f"^(?!{re.escape(gateway.url)}/)"), stop_stray)
        page.on("pageerror", note_error)
        page.on("console", lambda message: note_error(message.text) if message.type == "error" else None)
        page.goto(gateway.url)
        yield Dashboard(checks, page)
        checks.equal("the page asked no other origin for anything", strays, [])
        checks.equal("the page had no script error and broke no rule of its policy", errors, [])
        browser.close()
