#!/usr/bin/env python3
"""Use the server's page in headless Chromium. A second argument names a folder for screenshots."""

import os
import shutil
import sys
import tempfile
from pathlib import Path

from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait
from serving import serving

MARKUP = "<img src=x onerror=document.title='run'><script>document.title='run'</script>"
SCRIPT = "javascript:document.title='run'"
ROUTES = """# The three best ways from Ann to Rome, through people she knows.
SELECT ?steps ?route {
  MATCH BEST 3 {
    ?route = SIMPLE :ann :knows+/(:livesIn|:bornIn) :rome
    MINIMIZE(LENGTH(?route) AS ?steps)
  }
} ORDER BY ?steps"""


def start_browser(folder):
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    for flag in [*flags.split(), "disable-sync", "window-size=1000,860", f"user-data-dir={folder}/profile"]:
        options.add_argument(f"--{flag}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.add_experimental_option("prefs", {"download.default_directory": str(folder)})
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


class Page:
    def __init__(self, browser, shots):
        self.browser, self.shots, self.until = browser, shots, WebDriverWait(browser, 60, 0.05).until

    def all(self, selector):
        return self.browser.find_elements(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        return [element.get_attribute("textContent") for element in self.all(selector)]

    def press(self, button):
        button.click()
        self.until(lambda _: not self.all("#stop")[0].is_displayed())

    def run(self, query):
        self.browser.execute_script("document.getElementById('query').value = arguments[0]", query)
        self.press(self.all("#run")[0])

    def shoot(self, name):
        if self.shots:
            self.all("body")[0].screenshot(f"{self.shots}/{name}.png")


def check(page, address, folder):
    page.browser.get(address)
    examples = page.until(lambda _: page.all("#examples button"))
    assert len(examples) == 5 and "PREFIX : <http://example.org/>" in page.all("#query")[0].get_attribute("value")
    for example in examples:
        page.press(example)
        assert page.all("th") and not page.all("#error")[0].is_displayed(), example.text
    page.shoot("example")

    page.run(ROUTES)
    assert page.texts("td")[:2] == ["2", ":ann -:knows-> :bob -:bornIn-> :rome"]
    assert sorted(page.texts("svg .node text")) == [":ann", ":bob", ":cat", ":dan", ":eve", ":rome"]
    page.shoot("page")
    page.run("SELECT ?y { :bob :knows{2} ?y }")
    page.all("#download")[0].click()
    page.until(lambda _: (folder / "results.csv").exists() and (folder / "results.csv").stat().st_size)
    assert (folder / "results.csv").read_text().split() == ["y", "http://example.org/dan"]

    page.run("SELECT * {\n  ?x :knows{3,2} ?y }")
    selected = (
        "const box = document.getElementById('query'); return box.value.slice(box.selectionStart, box.selectionEnd)"
    )
    assert "query:2:12" in page.texts("#error")[0] and page.browser.execute_script(selected) == "{3,2}"
    page.shoot("error")
    page.run("SELECT * { ?x :knwos+ ?y }")
    assert "knows" in page.texts("#warnings")[0]
    page.run("SELECT * { ?a ?b ?c . ?d ?e ?f }")
    assert len(page.all("tbody tr")) == 1000 and "first 1000" in page.texts("#status")[0]

    page.run("SELECT ?s ?o ?r { MATCH SHORTEST { ?r = ?s :label ?o } }")
    assert page.texts("td")[:2] == [f"<{SCRIPT}>", f'"{MARKUP}"'] and len(page.all("svg .node")) == 2
    for element in page.all("td, svg text"):
        webdriver.ActionChains(page.browser).click(element).perform()
    page.shoot("markup")
    assert not page.all("main a, main img, main script") and page.browser.title == "sparpath"
    fetched = page.browser.execute_script("return performance.getEntriesByType('resource').map(entry => entry.name)")
    assert fetched and all(name.startswith(address) for name in fetched), fetched


def main(binary, shots=None):
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        (folder / "markup.ttl").write_text(f'<{SCRIPT}> <http://example.org/label> "{MARKUP}" .')
        flags = ["-d", "fixtures/people.ttl", "-d", folder / "markup.ttl"]
        with serving(binary, *flags) as (address, _), start_browser(folder) as browser:
            check(Page(browser, shots), address, folder)
    print("the page works")


if __name__ == "__main__":
    main(*sys.argv[1:])
