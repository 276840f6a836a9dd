#!/usr/bin/env python3
"""Use the server's page in headless Chromium. A second argument names a folder for screenshots."""

import os
import shutil
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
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
TRIPLES = " . ".join(f"?s{number} ?p{number} ?o{number}" for number in range(9))
ENDLESS = f"SELECT (SUM(RAND()) AS ?n) {{ {TRIPLES} }}"


def start_browser(folder):
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    for flag in [*flags.split(), "disable-sync", "window-size=1100,960", f"user-data-dir={folder}/profile"]:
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
        """In one step, since the page may replace the elements between two."""
        script = "return [...document.querySelectorAll(arguments[0])].map(element => element.textContent)"
        return self.browser.execute_script(script, selector)

    def press(self, button):
        button.click()
        self.until(lambda _: not self.all("#stop")[0].is_displayed())

    def one(self, selector):
        return self.all(selector)[0]

    def text(self):
        return self.one("#query").get_attribute("value")

    def fill(self, query):
        script = "arguments[0].value = arguments[1]; arguments[0].dispatchEvent(new InputEvent('input'))"
        self.browser.execute_script(script, self.one("#query"), query)

    def run(self, query):
        self.fill(query)
        self.press(self.one("#run"))

    def node(self, name):
        return next(node for node in self.all("svg .node") if node.find_element(By.TAG_NAME, "text").text == name)

    def fits(self):
        return self.browser.execute_script(
            """const frame = document.getElementById("drawing").getBoundingClientRect();
            return [...document.querySelectorAll("svg .node")].map(node => node.getBoundingClientRect()).every(box =>
                box.left >= frame.left && box.right <= frame.right && box.top >= frame.top && box.bottom <= frame.bottom)"""
        )

    def shoot(self, name):
        if self.shots:
            self.all("body")[0].screenshot(f"{self.shots}/{name}.png")


def examples(page):
    buttons = page.until(lambda _: page.all("#examples button"))
    assert len(buttons) == 8 and "PREFIX : <http://example.org/>" in page.text()
    for button in buttons:
        page.press(button)
        assert page.all("td") and not page.one("#error").is_displayed(), button.text


def editor(page):
    box = page.one("#query")
    page.fill("")
    for keys, completed in [("sel", "SELECT"), (" ?whom { :bob :kn", ":knows"), ("{3,2} ?w", "?whom")]:
        box.send_keys(keys)
        page.until(lambda _, completed=completed: page.texts("#completions li")[:1] == [completed])
        page.shoot("completion")
        box.send_keys(Keys.TAB)
    box.send_keys(" }")
    assert page.text() == "SELECT ?whom { :bob :knows{3,2} ?whom }"
    page.until(lambda _: "".join(page.texts("#colours .wrong")) == "{3,2}")
    assert "write {2,3}" in page.one("#problem").text
    assert (page.texts("#colours .word"), page.texts("#colours .name")) == (["SELECT"], [":bob", ":knows"])
    page.press(page.one("#run"))
    selected = "return arguments[0].value.slice(arguments[0].selectionStart, arguments[0].selectionEnd)"
    assert "query:1:27" in page.one("#error").text and page.browser.execute_script(selected, box) == "{3,2}"
    page.shoot("error")
    box.send_keys("{2}", Keys.CONTROL, Keys.ENTER)
    page.until(lambda _: page.texts("td") == ["Dan :dan"] and not page.all("#colours .wrong"))


def address(page):
    first, second = "SELECT * { :ann :name ?z ; :age ?a } # é&+", "ASK { :ann rdf:type :Person }"
    page.run(first)
    assert page.texts("th") == ["?z", "?a"]
    page.run(second)
    page.browser.refresh()
    page.until(lambda _: page.text() == second and page.one("#results").text == "true")
    page.browser.back()
    page.until(lambda _: page.text() == first and page.texts("td") == ['"Ann"', "34"])
    page.until(lambda _: page.all("#examples button"))


def drawings(page):
    page.run(ROUTES)
    assert page.texts("td")[:2] == ["2", "Ann -:knows-> Bob -:bornIn-> :rome"], page.texts("td")
    assert sorted(page.texts("svg .node text:not(.name)")) == [":rome", "Ann", "Bob", "Cat", "Dan", "Eve"]
    assert "<http://example.org/ann>" in page.node("Ann").get_attribute("textContent") and page.fits()
    page.shoot("page")
    for _ in range(3):
        page.one("#larger").click()
    assert not page.fits()
    page.one("#fit").click()
    page.node("Bob").click()
    page.until(lambda _: page.texts("#details h2") == ["Bob"])
    assert {":worksAt", "^:knows"} <= set(page.texts("#details dt")) and page.node(":acme") and page.fits()
    page.shoot("neighbours")

    page.run("CONSTRUCT WHERE { ?x :worksAt ?y }")
    assert (len(page.all("svg .node")), len(page.all("svg .edge"))) == (5, 3)
    page.run("SELECT ?p { MATCH ANY { ?p = :n0 :next{30} ?y } }")
    assert len(page.all("svg .node")) == 31 and page.fits() and page.node(":n30").rect["height"] > 20
    page.shoot("long")
    page.run("SELECT ?r { ?r :since 2015 }")
    page.one("td .node").click()
    page.until(lambda _: ":since" in page.texts("#details dt"))


def walking(page):
    page.run("SELECT ?x { ?x :spoke :s0 ; :isHub true }")
    page.one("td .node").click()
    page.until(lambda _: page.texts("#details h2") == [":hub"])
    assert page.one("#caption").text == "16 of its 60 edges"
    assert len(page.all("svg .edge")) == len(page.all("svg .edge[marker-start]")) == 8
    page.node(":s1").click()
    page.until(lambda _: page.texts("#details h2") == [":s1"])
    assert sorted(page.texts("svg .node text")) == [":hub", ":s1"]
    page.node(":hub").click()
    page.press(page.until(lambda _: page.all("#details .more"))[0])
    assert page.text() == "SELECT ?neighbour { :hub :spoke ?neighbour }" and len(page.all("td")) == 30


def large_results(page):
    page.run(
        "SELECT ?n { ?a :next [] . ?b :next [] BIND(40 * xsd:integer(SUBSTR(STR(?a), 21)) + xsd:integer(SUBSTR(STR(?b), 21)) AS ?n) } ORDER BY ?n"
    )
    assert page.one("#status").text.startswith("1–100 of 1,600 rows") and not page.one("#previous").is_enabled()
    for number in range(1, 16):
        page.press(page.one("#next"))
        assert page.one("td").text == str(100 * number)
    assert len(page.all("td")) == 100 and not page.one("#next").is_enabled()
    page.run(f"SELECT ?s0 {{ {TRIPLES} }}")
    assert "of more than" in page.one("#status").text
    page.fill(ENDLESS)
    page.one("#run").click()
    page.press(page.one("#stop"))
    assert page.one("#status").text == "Stopped"
    page.run("SELECT * { ?x :knwos+ :anne }")
    assert "knows>" in page.one("#warnings").text and "ann>" in page.one("#warnings").text


def download(page, folder):
    page.run("SELECT ?y { :bob :knows{2} ?y }")
    page.one("#download").click()
    page.until(lambda _: (folder / "results.csv").exists() and (folder / "results.csv").stat().st_size)
    assert (folder / "results.csv").read_text().split() == ["y", "http://example.org/dan"]
    page.run(ROUTES)
    page.one("#save").click()
    page.until(lambda _: (folder / "drawing.svg").exists() and (folder / "drawing.svg").stat().st_size)
    drawing = ElementTree.parse(folder / "drawing.svg")
    assert "Bob" in [text.text for text in drawing.iterfind(".//{*}text")] and "svg rect" in drawing.findtext(
        "{*}style"
    )


def text_stays_text(page, origin):
    page.run("SELECT ?s ?o ?r { MATCH SHORTEST { ?r = ?s :label ?o } }")
    assert page.texts("td")[:2] == [f"{MARKUP} <{SCRIPT}>", f'"{MARKUP}"'] and len(page.all("svg .node")) == 2
    page.one("td .node").click()
    page.until(lambda _: page.texts("#details h2") == [MARKUP])
    page.shoot("markup")
    assert not page.all("main a, main img, main script") and page.browser.title == "sparpath"
    fetched = page.browser.execute_script("return performance.getEntriesByType('resource').map(entry => entry.name)")
    assert fetched and all(name.startswith(origin) for name in fetched), fetched
    faults = [entry for entry in page.browser.get_log("browser") if entry["source"] != "network"]
    assert not faults, faults


def main(binary, shots=None):
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        chain = "".join(f":n{number} :next :n{number + 1} . " for number in range(40))
        chain += ":hub :isHub true . " + "".join(f":hub :spoke :s{n} . :s{n} :spoke :hub . " for n in range(30))
        (folder / "more.ttl").write_text(f'PREFIX : <http://example.org/> <{SCRIPT}> :label "{MARKUP}" . {chain}')
        flags = ["-d", "fixtures/people.ttl", "-d", folder / "more.ttl"]
        with serving(binary, *flags) as (origin, _), start_browser(folder) as browser:
            page = Page(browser, shots)
            browser.get(origin)
            for check in examples, editor, address, drawings, walking, large_results:
                check(page)
            download(page, folder)
            text_stays_text(page, origin)
    print("the page works")


if __name__ == "__main__":
    main(*sys.argv[1:])
