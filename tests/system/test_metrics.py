"""The metrics and the alert rules, as Prometheus reads them."""

import re
import subprocess

import pytest

from harness import ROOT

RULES = ROOT / "deploy/alerts.yml"


def scrape(broker):
    return broker.open("GET", "/metrics").read().decode()


def series(text):
    return dict(line.rsplit(" ", 1) for line in text.splitlines() if not line.startswith("#"))


@pytest.fixture
def metrics(broker):
    broker.register("all", "news", xpath="/*")
    broker.publish("news", "<a>this & that</a><a/>")
    broker.open("POST", "/v1/streams/news/documents", "<a></b>")
    broker.consume("all", "billing")
    return scrape(broker)


def test_promtool_accepts_the_metrics_and_the_rules(metrics):
    subprocess.run(["promtool", "check", "metrics"], input=metrics, text=True, check=True)
    subprocess.run(["promtool", "check", "rules", RULES], check=True)


def test_what_happened_is_counted(metrics):
    counted = series(metrics)
    assert counted["twigwire_documents_total"] == "2"
    assert counted['twigwire_refusals_total{code="malformed_xml"}'] == "1"
    assert counted['twigwire_repairs_total{kind="bare_ampersand"}'] == "1"
    for name in ["matches_total", "document_bytes_total", "log_bytes"]:
        assert int(counted[f"twigwire_{name}"]) > 0, name


def test_the_rules_use_real_metrics_and_the_manual_lists_them_all(metrics):
    real = set(re.findall(r"^# TYPE twigwire_(\w+)", metrics, re.M))
    assert len(real) == metrics.count("# TYPE")
    assert set(re.findall(r"twigwire_(\w+?)(?:_bucket)?\b", RULES.read_text())) <= real
    table = (ROOT / "docs/operations.md").read_text().split("| name, after `twigwire_`")[1]
    names = "".join(row.split("|")[1] for row in table.splitlines()[2:] if row.startswith("|"))
    assert set(re.findall(r"`(\w+)[`{]", names)) == real


def test_clients_cannot_add_series(broker):
    def vary(name):
        broker.register(name, name, keywords=name)
        broker.publish(name, "<a/>")
        broker.open("GET", f"/{name}")
        broker.open(name.upper(), "/v1/streams")
        scrape(broker)
        return series(scrape(broker)).keys()

    assert vary("first") == vary("second")
