import csv
import io

import pytest

from solplan_planner.mission.errors import MissionWarning
from tests.planner.readers.files import complaint, edited, load

HEAD = """
resources: {time: {initial: 90, unit: min}, energy: {initial: 50, unit: "%"}}
per_metre: {time: 0.01}
"""
IN_PLACE = """
sites: {base: [0, 0], cratère: [1250.5, -4], "7": [3, 4]}
paths:
  - {from: base, to: cratère, cost: {time: {normal: {mean: 7.5, sd: 1}}}, loses: {vein: 0.15}}
  - {from: base, to: 7, length: 12, one_way: true, cost: {energy: {uniform: {min: 1, max: 2.5}}}}
targets:
  vein: {site: cratère, reward: 12.5, opens: 10, track_from: [base, 7], track_loss: 0.07}
  sand, fine: {site: 7, reward: 3}
"""
FILES = "sites: sites.csv\npaths: paths.csv\ntargets: targets.csv\n"
TABLES = {
    "sites": "name,x,y\nbase,0,0\ncratère,1250.5,-4\n7,3,4\n",
    "paths": "from,to,length,one_way,time,time_sd,energy_min,energy_max,loses vein\n"
    "base,cratère,,,7.5,1,,,0.15\nbase,7,12,yes,,,1,2.5,\n",
    "targets": 'name,site,reward,opens,track_from,track_loss\nvein,cratère,12.5,10,"base, 7",0.07\n'
    '"sand, fine",7,3,,,\n',
}


def write(folder, save=lambda text: text, **tables):
    for section, text in (TABLES | tables).items():
        saved = save(text)
        (folder / f"{section}.csv").write_bytes(saved if isinstance(saved, bytes) else saved.encode())


def delimited(text, delimiter, mark=".", quoting=csv.QUOTE_MINIMAL):
    out = io.StringIO()
    rows = ([cell.replace(".", mark) for cell in row] for row in csv.reader(io.StringIO(text)))
    csv.writer(out, delimiter=delimiter, quoting=quoting).writerows(rows)
    return out.getvalue()


def with_header(text, change):
    header, rest = text.split("\n", 1)
    return f"{change(header)}\n{rest}"


SAVES = {
    "clean": lambda text: text,
    "semicolons": lambda text: delimited(text, ";"),
    "decimal commas": lambda text: delimited(text, ";", ","),
    "quoted decimal commas": lambda text: delimited(text, ",", ",", csv.QUOTE_ALL),
    "Unicode text": lambda text: delimited(text, "\t").encode("utf-16"),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "separator line": lambda text: "sep=;\n" + delimited(text, ";"),
    "title": lambda text: 'Survey of the 5" site,,\nName,Sol 4\n,,\n' + text,
    "blank rows": lambda text: text.replace("\n", "\n\n,,,\n"),
    "empty columns": lambda text: "".join(f",{line},,\n" for line in text.splitlines()),
    "header case": lambda text: with_header(
        text, lambda h: h.title().replace("_", " ").replace("Vein", "vein")
    ),
    "upper case": lambda text: with_header(text, str.upper),
    "units": lambda text: with_header(
        text, lambda h: h.replace(",x", ",X (m)").replace(",time,", ",time [min],")
    ),
    "notes": lambda text: with_header(text, lambda header: header + ",Notes"),
    "padding": lambda text: text.replace(",", " ,\xa0").replace('\xa0"', ' "').replace("sand ,\xa0", "sand,"),
    "percentages": lambda text: text.replace("0.15", "15%").replace("0.07", "7 %"),
    "thousands": lambda text: delimited(text, ";", ",").replace("1250", "1.250").replace("-", "\u2212"),
}


@pytest.mark.parametrize("save", SAVES)
def test_tables_mean_what_the_map_would_however_they_were_saved(tmp_path, save):
    write(tmp_path, SAVES[save])
    assert load(tmp_path, HEAD + FILES) == load(tmp_path, HEAD + IN_PLACE)


def test_a_code_page_is_assumed_with_a_warning_or_named(tmp_path):
    expected = load(tmp_path, HEAD + IN_PLACE)
    write(tmp_path, lambda text: text.encode("cp1252"))
    with pytest.warns(MissionWarning, match="Windows-1252; if 'cratère' is wrong"):
        assert load(tmp_path, HEAD + FILES) == expected
    write(tmp_path, lambda text: text.encode("mac_roman"))
    assert load(tmp_path, HEAD + FILES + "csv: {encoding: mac_roman}") == expected


@pytest.mark.parametrize(("cell", "point", "comma"), [("1.250", 1.25, 1250), ("1,250", 1250, 1.25)])
def test_an_ambiguous_number_is_refused_until_the_map_settles_it(tmp_path, cell, point, comma):
    write(tmp_path, sites=f"name;x;y\nbase;0;0\ncratère;{cell};0\n7;3;4\n")
    assert complaint(tmp_path, HEAD + FILES).startswith(f"sites.csv:3: column 'x': '{cell}' is ambiguous")
    for mark, x in ((".", point), (",", comma)):
        assert load(tmp_path, HEAD + FILES + f"csv: {{decimal: '{mark}'}}").layout.sites["cratère"] == (x, 0)


@pytest.mark.parametrize(
    ("section", "old", "new", "message"),
    [
        (
            "sites",
            "1250.5",
            "1250,5",
            "3: the row has 4 cells under 3 headings; a decimal comma needs quotes",
        ),
        ("sites", "1250.5", "#REF!", "3: column 'x': expected a number, not '#REF!'"),
        ("sites", "7,3,4", "base,3,4", "4: site 'base': another site has the same name"),
        ("sites", "7,3,4", '"7,3,4', "4: not valid CSV"),
        ("sites", "base,0,0\ncratère,1250.5,-4\n7,3,4\n", "", "1: there are no rows under the header"),
        ("sites", "name,x,y\n", "", "1: there is no column 'name'"),
        ("sites", "name,x,y", "name,x,X", "1: column 'X' repeats an earlier column"),
        ("sites", "name,x,y", "name,x (km),y", "1: column 'x (km)' must be in 'm'"),
        ("paths", "length", "lenght", "1: unknown column 'lenght'; did you mean 'length'?"),
        ("paths", "yes", "maybe", "3: column 'one_way': expected yes or no, not 'maybe'"),
        ("paths", "1,2.5", "1,", "3: give 'energy' alone, with its sd, or as a min and a max"),
        ("paths", "base,7", "bass,7", "3: path 2, from: unknown site 'bass'; did you mean 'base'?"),
        ("targets", "12.5", "", "2: target 'vein': 'reward' is missing"),
        ("targets", "12.5", "12%", "2: column 'reward': expected a number, not the percentage '12%'"),
    ],
)
def test_a_fault_is_named_with_its_own_file_and_line(tmp_path, section, old, new, message):
    write(tmp_path, **{section: edited(TABLES[section], old, new)})
    assert complaint(tmp_path, HEAD + FILES).startswith(f"{section}.csv:{message}")


def test_a_column_that_is_not_read_draws_a_warning(tmp_path):
    write(tmp_path, sites=edited(TABLES["sites"], "x,y", "x,y,altitude"))
    with pytest.warns(MissionWarning, match="sites.csv:1: unknown columns are ignored: 'altitude'"):
        load(tmp_path, HEAD + FILES)


def test_a_row_of_totals_is_not_a_site(tmp_path):
    write(tmp_path, sites=TABLES["sites"] + "Total,1253.5,0\n")
    with pytest.warns(MissionWarning, match="sites.csv:5: the row of totals is ignored"):
        assert load(tmp_path, HEAD + FILES) == load(tmp_path, HEAD + IN_PLACE)


def test_a_missing_file_or_a_workbook_is_named(tmp_path):
    assert complaint(tmp_path, HEAD + FILES) == "m.yaml:4: sites: there is no CSV file 'sites.csv'"
    write(tmp_path, lambda text: b"PK\x03\x04")
    assert "sites.csv: this is a workbook" in complaint(tmp_path, HEAD + FILES)
