import base64
import json
import shlex
from pathlib import Path
from xml.etree import ElementTree

import openpyxl
import pytest

import impatient as ip

pytestmark = pytest.mark.filterwarnings("ignore::impatient.AccuracyWarning")

EXAMPLES = Path(__file__).parents[3] / "examples"
MARKUP = "<img src=x onerror=alert(1)>"
TARGETS = {"min_service_level": 0.8, "within": "20s", "shrinkage": 0.3}


def field(page, label):
    found = page.get_by_label(label, exact=True).and_(page.locator("input, select, textarea"))
    found.evaluate("control => control.closest('details')?.setAttribute('open', '')")
    return found


def send(page, typed=(), waits=True):
    for label, text in dict(typed).items():
        field(page, label).fill(text)
    with page.expect_navigation():
        page.locator("button[type=submit]").click()
    if waits:
        page.wait_for_selector("#progress", state="detached")


def upload(page, name, text):
    page.set_input_files("#file", {"name": name, "mimeType": "text/csv", "buffer": text.encode()})


def table(page, section=0):
    """Return a section's first table, by columns."""
    rows = page.locator(f"#section-{section} table").first.evaluate(
        "table => [...table.rows].map(row => [...row.cells].map(cell => cell.textContent))"
    )
    return {heading: cells for heading, *cells in zip(*rows)}


def numbers(cells):
    return [float(cell.split()[0].removesuffix("%").removesuffix("/s")) for cell in cells]


def shown_command(page, section=0):
    return page.locator(f"#section-{section} pre").first.text_content().removeprefix("impatient ")


def test_agents_by_keyboard_and_from_a_bookmark(page, run):
    page.goto("/")
    assert "You need 42 agents" in page.locator(".sentence").text_content()
    field(page, "Calls").focus()
    page.keyboard.press("Control+a")
    for text in ("100", "15", "3:20", "90"):
        page.keyboard.type(text)
        page.keyboard.press("Tab")
    with page.expect_navigation():
        page.keyboard.press("Enter")
    page.goto(page.url)
    queue = ip.Queue("poisson(rate=400/h)", "exp(mean=200s)", "exp(mean=90s)")
    staffing = ip.staff(queue, **TARGETS)
    erlang_c = ip.staff(queue.replace(patience=None), **TARGETS)
    sentence = page.locator(".sentence").text_content()
    assert f"need {staffing.servers} agents on duty to answer 80% within 20 s." in sentence
    assert sentence.endswith(f"is {staffing.scheduled} to schedule. Erlang C asks for {erlang_c.servers} on duty.")
    found = table(page)
    results = [ip.solve(queue.replace(servers=int(count))) for count in found["Agents"]]
    assert numbers(found["Service level"]) == pytest.approx(
        [100 * each.service_level(20) for each in results], abs=0.05
    )
    assert numbers(found["Lost"]) == pytest.approx([100 * each.loss_probability for each in results], rel=0.005)
    last = ip.solve(results[-1].queue.replace(patience=None))
    assert numbers(found["Erlang C"][-1:]) == pytest.approx([100 * last.service_level(20)], abs=0.05)
    assert json.loads(run(f"{shown_command(page)} --format json")[1])["servers"] == staffing.servers


def test_bad_input_is_explained_beside_its_field_and_stays(page):
    page.goto("/agents")
    send(page, {"Calls": MARKUP, "Waiting places": "2.5", "Shrinkage": "25"})
    assert page.locator("#calls-problem").text_content() == "This must be a number, such as 300."
    assert page.locator("#room-problem").is_visible()
    assert [page.input_value(each) for each in ("#calls", "#room", "#shrinkage")] == [MARKUP, "2.5", "25"]
    assert page.evaluate("document.activeElement.id") == "calls"
    assert page.locator("section, main img").count() == 0


def test_a_day_from_an_upload_to_a_workbook(page, served, run):
    forecast = "Start;Offered;AHT (min)\n8:00;40;3,5\n8:30;90;4\n9:00;60;4,5\n"
    shifts = f"name,start,end\n{MARKUP},8:00,9:00\n=1+1,8:30,9:30\n"
    name = "it's $(mine) <b>.csv"
    Path(name).write_text(forecast)
    Path("shifts.csv").write_text(shifts)
    page.goto("/day")
    upload(page, name, forecast)
    send(page, {"Shifts that are allowed": shifts})
    assert list(served.scratch.iterdir()) == []
    assert "'AHT (min)' in min" in page.locator(".reading").text_content()
    assert name in page.locator("#file-hint").text_content()

    plan = ip.staff_forecast(name, patience="exp(mean=180s)", **TARGETS)
    roster = ip.schedule(name, "shifts.csv", patience="exp(mean=180s)", **TARGETS)
    people = [row["people"] for row in roster]
    assert numbers(table(page)["Needed"]) == [row["servers"] for row in plan]
    assert table(page, 1)["Shift"] == [MARKUP, "=1+1"]
    assert numbers(table(page, 1)["People"]) == people
    assert page.locator("main img:not(.chart), main b").count() == 0
    drawing = base64.b64decode(page.locator("#section-1 .chart").get_attribute("src").partition(",")[2])
    assert not [node for node in ElementTree.fromstring(drawing).iter() if node.tag.endswith("img")]

    with page.expect_download() as download:
        page.locator("#section-1").get_by_text("Download as a workbook").click()
    download.value.save_as("downloaded.xlsx")
    book = openpyxl.load_workbook("downloaded.xlsx")
    cells = [(label.value, label.data_type, count.value) for label, count in book["shifts"]["A2:B3"]]
    assert cells == [(MARKUP, "s", people[0]), ("=1+1", "s", people[1])]
    assert ("forecast", name) in book["assumptions"].values
    assert shlex.split(shown_command(page, 1))[1] == name
    assert [row["people"] for row in json.loads(run(f"{shown_command(page, 1)} --format json")[1])] == people


def test_the_page_asks_for_a_column_with_a_list(page):
    page.goto("/day")
    rows = f"time\t{MARKUP}\tother\taht\n9:00\t30\t500\t200\n9:30\t45\t600\t200\n"
    send(page, {"Or paste the rows, with their headings": rows, "Shifts that are allowed": ""})
    assert page.locator("#calls-problem").is_visible()
    assert "--" not in page.locator("#trouble").text_content()
    page.select_option("#calls", MARKUP)
    send(page)
    assert table(page)["Calls"] == ["30", "45"]
    page.get_by_role("link", name="the units").click()
    page.select_option("#unit", "min")
    send(page)
    assert min(numbers(table(page)["Needed"])) > 100


def test_a_new_file_starts_afresh_even_if_its_lists_come_late(page):
    page.goto("/day")
    upload(page, "first.csv", "time,calls,aht\n9:00,25,180\n")
    send(page, {"Length of an interval": "30", "Shifts that are allowed": ""})
    upload(page, "second.csv", "time,calls,aht,remark\n9:00,25,180,a\n9:15,25,180,b\n")
    send(page)
    assert "Each interval of 15 min" in page.locator(".sentence").text_content()
    page.evaluate(
        """async () => {
            for (const list of document.querySelectorAll("select[data-live]")) {
                list.length = 1;
                asServed.delete(list.id);
            }
            takeFrom(new DOMParser().parseFromString(await (await fetch(location)).text(), "text/html"));
        }"""
    )
    assert page.locator("#time option").count() == 5
    assert set(page.locator("select").evaluate_all("lists => lists.map(list => list.value)")) == {""}


def test_a_day_from_a_call_log(page, run):
    Path("calls.csv").write_bytes((EXAMPLES / "calls.csv").read_bytes())
    page.goto("/day")
    page.set_input_files("#file", "calls.csv")
    send(page, {"Average patience": "", "Shifts that are allowed": ""})
    fitted = ip.fit("calls.csv", arrival="arrival")
    plan = ip.staff_forecast(fitted.forecast("30min"), patience=fitted.patience, **TARGETS)
    servers = [row["servers"] for row in plan]
    assert numbers(table(page, 1)["Needed"]) == servers
    assert run(shown_command(page))[0] == 0
    assert [row["servers"] for row in json.loads(run(f"{shown_command(page, 1)} --format json")[1])] == servers


def test_a_service_from_its_trace(page, run):
    page.goto("/service")
    with page.expect_download() as download:
        page.get_by_role("link", name="example-trace.csv").click()
    download.value.save_as("example-trace.csv")
    page.wait_for_selector("#progress", state="detached")
    options = {"arrival": "timestamp", "service": "service_ms", "patience": "det(1s)"}
    rows = ip.replay("example-trace.csv", **options, max_response_time="2s", percentile=99).table()
    assert numbers(table(page)["Servers needed"]) == [row["servers"] for row in rows]
    assert rows[0]["servers"] > 2 * rows[-1]["servers"]
    cures = table(page, 1)
    # The first change is solved by a chain, and is quick to repeat.
    command = shlex.split(shown_command(page, 1))
    first, after = command.index("--change"), command.index("--vary")
    bounded = next(each for each in command if each.startswith("bounded queue"))
    command[first:after] = ["--change", bounded]
    repeated = json.loads(run(f"{shlex.join(command)} --format json")[1])
    shown = [cell for name, cell in zip(cures["Change"], cures["Throughput"]) if name in ("as it is", "bounded queue")]
    assert numbers(shown) == pytest.approx([row["throughput"] for row in repeated], rel=0.005)


def test_long_work_blocks_nothing_and_can_be_cancelled(page, served):
    page.goto("/agents")
    slow = page.context.new_page()
    slow.goto("/service")
    bursts = {"Requests in a burst": "40", "A burst lasts": "5", "Time between bursts": "60"}
    send(slow, {"Requests": "10", "Average service time": "200", **bursts, "Most attempts of a request": "5"}, False)
    slow.wait_for_selector("#section-0")
    arrival = ip.MMPP(["10/s", "40/s"], [[0, "1/60s"], ["1/5s", 0]])
    servers = [
        ip.staff(ip.Queue(each, "exp(mean=200ms)", "det(1s)"), max_response_time="2s", percentile=99).servers
        for each in (arrival, ip.Exponential(mean=f"{arrival.mean}s"))
    ]
    assert numbers(table(slow)["Servers"]) == servers
    send(page, {"Calls": "20"})
    assert "You need" in page.locator(".sentence").text_content()
    assert "Working for" in slow.locator("#status").text_content()
    slow.get_by_role("button", name="Cancel").click()
    slow.wait_for_selector("text=The work was cancelled.")
    assert slow.locator("section").count() == 1


@pytest.mark.parametrize("task", ["agents", "day", "service"])
def test_it_fits_a_phone_with_labels_and_a_table_for_each_chart(page, task):
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(f"/{task}")
    page.wait_for_selector("#progress", state="detached")
    page.locator("details").evaluate_all("groups => groups.forEach(group => group.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    controls = page.locator("#inputs :is(input:not([type=hidden]), select, textarea)")
    assert set(controls.evaluate_all("all => all.map(control => control.labels.length)")) == {1}
    whole = page.locator("section:has(.chart):has(table):has(pre):has-text('Accuracy')")
    assert whole.count() == page.locator("section").count() > 0
