"""The report in a real browser."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import Error, sync_playwright

import coblock
from coblock._base.messages import shortened

pytestmark = pytest.mark.browser

HOSTILE = [
    "</script><script>window.hit=1</script>",
    "<img src=x onerror=window.hit=1>",
    "<!--<script>",
    "'\"&amp;{{ 7*7 }}`${hit=1}`",
    "__proto__",
    "(a+)+[\\",
    "雪の日",
    "Zoë",
    "=1+1",
    "\u202eשלום",
    "😀" * 300,
]
NAMES = [*HOSTILE, *(f"n{i}" for i in range(len(HOSTILE), 120))]
TRUE = np.arange(120) % 4
LAYERS = ["春 <b>", "</svg><i>", "plain"]


@pytest.fixture(scope="module")
def browser(request):
    """One that is installed, or else Playwright's own."""
    names = "chromium", "chromium-browser", "google-chrome"
    with sync_playwright() as playwright:
        try:
            yield playwright.chromium.launch(
                executable_path=next(filter(None, map(shutil.which, names)), None)
            )
        except Error as error:
            stop = pytest.fail if request.config.getoption("--no-skips") else pytest.skip
            stop(f"no browser starts; install Chromium ({error.message[:200]})")


@pytest.fixture
def visit(browser):
    """Opens a report at a phone's width. It must raise no error, and ask for nothing else."""
    context = browser.new_context(viewport={"width": 360, "height": 740}, offline=True)
    page, troubles = context.new_page(), []
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("console", lambda message: troubles.append(message.text))
    page.on("request", lambda own: own.url.endswith("report.html") or troubles.append(own.url))

    def visit(folder):
        page.goto(Path(folder, "report.html").absolute().as_uri())
        return page

    yield visit
    assert not troubles
    assert page.evaluate("window.hit") is None
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    context.close()


@pytest.fixture
def page(command, visit):
    """Four groups within two. The first is busy in the first layer."""
    rng, columns = np.random.default_rng(0), np.arange(80) % 4
    chances = 0.02 + 0.2 * (TRUE[:, None] % 2 == columns % 2) + 0.3 * (TRUE[:, None] == columns)
    busy = np.ones((3, 120, 1))
    busy[1:, TRUE % 2 == 0] = 0.3
    layers, rows, ends = np.nonzero(rng.random((3, 120, 80)) < chances * busy)
    edges = {"layer": np.take(LAYERS, layers), "<u>bee": np.take(NAMES, rows), "花": ends}
    pd.DataFrame(edges).to_csv("edges.csv", index=False)
    pd.DataFrame({"<s>": np.take(["<q>", "b"], TRUE % 2)}, NAMES).to_csv("bees.csv")
    roles = "--layer", 1, "--row", 2, "--column", 3
    command("fit", "edges.csv", *roles, "-k", 2, "--row-attributes", "bees.csv", "-o", "out")
    return visit("out")


def found(page, query):
    page.fill("#search", query)
    return page.locator("#matches li").all_text_contents()


def test_any_name_is_found_and_stays_text(page):
    model = coblock.load("out")
    labels = dict(zip(model.row_names_, model.row_labels_, strict=True))
    for name in HOSTILE[:-1]:
        assert found(page, name)[0] == f"{name} is in <u>bee community {labels[name]}"
    for query, name in [("ZOE", "Zoë"), ("雪", "雪の日"), ("😀", "😀😀"), ("n11", "n11 ")]:
        assert found(page, query)[0].startswith(name)
    assert found(page, "79")[0].startswith("79 is in 花 community")
    assert not found(page, ".*")
    assert page.text_content("#status") == "No node has such a name."
    assert not page.locator("b, i, u, s, q, img").count()
    assert page.text_content("h1") == "2 <u>bee communities and 2 花 communities"
    assert f"Layer {LAYERS[0]}" in page.locator("svg .title").all_text_contents()


def test_levels_are_those_of_cut(page):
    model = coblock.load("out")
    slider, place = page.locator("#row-level"), list(model.row_names_).index("n50")
    assert slider.get_attribute("max") == "4"
    for level in (4, 2, 3):
        slider.fill(str(level))
        labels = model.cut((level, 1))[0]
        shown = page.locator("#row .card:visible").locator("h3 span, .size").all_text_contents()
        assert shown == [
            text
            for number, size in enumerate(np.bincount(labels))
            for text in (str(number), f"{size} members, {size / 120:.0%}")
        ]
        assert page.text_content("h1").startswith(f"{level} <u>bee communities and 2")
        assert f"community {labels[place]}" in found(page, "n50")[0]
        page.click("#matches a")
        assert page.evaluate("document.activeElement.id") == f"row-{labels[place]}"
    page.locator("#column .card:visible a").first.click()  # a partner is a fitted community
    assert page.locator("#row .card:visible").count() == 2
    assert found(page, "n50")[0].endswith(f"community {model.row_labels_[place]}")


def test_a_card_says_what_its_community_is(page):
    model = coblock.load("out")
    number = model.row_labels_[list(model.row_names_).index("n50")]
    card = page.locator(f"#row-{number}")
    members = card.locator("dd").first.locator(".name").all_text_contents()
    assert len(members) == 8
    assert all(NAMES.index(name) % 2 == 0 for name in members)
    assert card.locator("a").first.get_attribute("href") == f"#column-{model.row_partners_[number]}"
    assert re.search(rf"{LAYERS[0]} 6\d% against 4\d%", card.text_content())
    assert "<s>: <q> 100% against 50%" in card.text_content()


def test_members_and_labels_can_be_taken_away_at_any_level(page):
    model = coblock.load("out")
    page.locator("#row-level").fill("3")
    labels = model.cut((3, 2))
    page.click("#row-1 summary")
    members = page.locator("#row-1 details .name")
    members.first.wait_for()
    wanted = model.row_names_[labels[0] == 1]
    assert sorted(members.all_text_contents()) == sorted(shortened(name, 80) for name in wanted)
    with page.expect_download() as download:
        page.click("#download")
    table = pd.read_csv(download.value.path(), dtype={"node": str}, keep_default_na=False)
    fitted = pd.read_csv("out/labels.csv", dtype={"node": str}, keep_default_na=False)
    assert "'=1+1" in set(table["node"])
    assert sorted(table.itertuples(index=False, name=None)) == sorted(
        zip(fitted["side"], fitted["node"], np.concatenate(labels), strict=True)
    )


def test_an_undirected_network_with_a_mover_and_a_node_in_doubt(command, visit):
    rng, lines = np.random.default_rng(0), ["layer,from,to", "a,torn,0", "a,torn,1"]
    for layer in "abc":
        camps = np.arange(60) % 2
        camps[8] = layer == "c"
        ties = np.triu(rng.random((60, 60)) < np.where(camps[:, None] == camps, 0.6, 0.02), 1)
        lines += [f"{layer},{i},{j}" for i, j in np.argwhere(ties)]
    Path("ties.csv").write_text("\n".join(lines))
    told = command("fit", "ties.csv", "--undirected", "-k", 2, "-o", "out").stderr
    size = f"61 nodes, {len(lines) - 1:,} undirected ties"
    assert size in told
    assert re.findall(r"2 (.*)communities of", told) == [""]
    page = visit("out")
    assert page.text_content("h1") == "2 communities"
    assert size in page.text_content("body")
    for kind, line in (("unsure", r"torn is \d+% in"), ("movers", r"8 is like community \d in c$")):
        page.click(f".{kind} summary")
        assert re.match(line, page.locator(f".{kind} li").first.text_content())


def test_a_network_without_communities_is_not_shown_as_one(command, visit):
    ends = np.random.default_rng(0).integers([3, 100, 80], size=(1500, 3))
    pd.DataFrame(ends, columns=["layer", "source", "target"]).to_csv("noise.csv", index=False)
    command("fit", "noise.csv", "-o", "out")
    page = visit("out")
    assert page.text_content("h1") == "No communities"
    assert not page.locator(".card, button, table").count()
    assert "% certain" not in page.text_content("body")


@pytest.mark.parametrize(
    ("flag", "words", "verb"),
    [("--undirected", {"node"}, "has"), ("--directed", {"node", "sender", "receiver"}, "sends")],
)
def test_a_graph_has_no_rows_columns_or_layers(command, visit, flag, words, verb):
    camps = np.arange(60) % 2
    ties = np.random.default_rng(0).random((60, 60)) < np.where(camps[:, None] == camps, 0.4, 0.02)
    pd.DataFrame(np.argwhere(ties), columns=["from", "to"]).to_csv("ties.csv", index=False)
    command("fit", "ties.csv", flag, "-o", "out")
    page = visit("out")
    text = " ".join(page.locator("svg text, figcaption, h2, .card").all_text_contents())
    assert set(re.findall(r"\b(row|column|layer|node|sender|receiver)s?\b", text)) == words
    assert f"The median member {verb}" in text


def test_a_large_report_is_bounded_and_says_so(command, visit):
    network, *_ = coblock.make_network(60_000, 300, 1, rho=0.2, random_state=0)
    names = [f"{'長' * 70}{i}" for i in range(60_000)]
    coblock.Network.from_layers(network.layer(0), row_names=names).save("big.store")
    command("fit", "big.store", "-k", "70,2", "--method", "NcSoS", "-o", "out")
    assert Path("out/report.html").stat().st_size < 2_500_000
    page, model = visit("out"), coblock.load("out")
    busiest = model.row_degrees_.argmax()
    assert found(page, names[busiest])[0].endswith(f"community {model.row_labels_[busiest]}")
    assert "busiest nodes are searched" in page.text_content("#status")
    assert page.locator("#row .card").count() == 64
    assert not page.is_visible("#download")


def test_a_name_stands_for_its_id_but_the_download_has_ids(command, visit):
    ties = np.argwhere(np.arange(44)[:, None] % 2 == np.arange(11) % 2)
    pd.DataFrame(ties, columns=["bee", "plant"]).to_csv("edges.csv", index=False)
    pd.DataFrame({"plant": range(11), "name": HOSTILE}).to_csv("plants.csv", index=False)
    command(
        "fit",
        "edges.csv",
        "--row",
        1,
        "--column",
        2,
        "-k",
        2,
        "--describe-columns",
        "plants.csv",
        "-o",
        "out",
    )
    page = visit("out")
    assert found(page, "zoe")[0].startswith("Zoë is in plant community")
    assert any(line.startswith("Zoë is in plant") for line in found(page, "7"))
    assert HOSTILE[4] in page.locator("svg text").all_text_contents()
    assert not page.locator("img").count()
    with page.expect_download() as download:
        page.click("#download")
    assert set(pd.read_csv(download.value.path())["node"]) == set(range(44))
