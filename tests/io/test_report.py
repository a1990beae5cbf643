import base64
import re

from sarstrata.algorithms.io.report import Report, new_figure, number, plot_text

MARKUP = '<b onclick="x">Lopé & $\\bad{$</b>'


def test_text_stays_text_wherever_it_is_put(tmp_path):
    report = Report(MARKUP)
    for add in (report.heading, report.paragraph, report.warning, report.success):
        add(MARKUP)
    report.table([MARKUP], [[MARKUP]])
    report.facts([(MARKUP, MARKUP)])
    report.write(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<b " not in page
    assert page.count("&lt;b onclick=&quot;x&quot;&gt;Lopé &amp;") == 10


def test_figures_are_embedded():
    figure = new_figure()
    figure.subplots().set_title(plot_text(MARKUP))
    report = Report("Title")
    report.figure(figure, MARKUP)
    (source,) = re.findall(r'src="([^"]*)"', report.html())
    assert base64.b64decode(source[len("data:image/png;base64,") :]).startswith(b"\x89PNG")
    assert "<b " not in report.html()


def test_numbers_have_no_negative_zero_and_no_nan():
    assert [number(v) for v in (-0.001, 1234.567, float("nan"), None)] == [
        "0.00",
        "1,234.57",
        "–",
        "–",
    ]
