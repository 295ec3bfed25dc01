"""A script is a program: it may build a circuit, and do nothing else."""

import importlib.util
import sys

import pytest

import hostcap
from hostcap import size_limits
from tests.support.opendss_scripts import BASES, TRUNK, read_with_notes


def listing(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def refusal_of(path):
    with pytest.raises(hostcap.InvalidInputError) as refusal:
        hostcap.read_network(path)
    return str(refusal.value)


def test_nothing_is_written_and_no_program_is_started(script, tmp_path, monkeypatch):
    """In the real child process, whose environment asks OpenDSS to allow it all."""
    editor = tmp_path / "editor"
    editor.write_text(f"#!/bin/sh\ntouch {tmp_path}/edited\n")
    editor.chmod(0o755)
    for name, value in (("DSS_CAPI_ALLOW_DOSCMD", 1), ("DSS_CAPI_ALLOW_EDITOR", 1)):
        monkeypatch.setenv(name, str(value))
    monkeypatch.setenv("EDITOR", str(editor))
    monkeypatch.chdir(tmp_path)
    lines = f"""
        Set Editor="{editor}" DataPath="{tmp_path}" ShowExport=yes Recorder=yes Log=yes
        Set TraceControl=yes QueryLog=yes DemandInterval=yes DIVerbose=yes CaseName=../case
        New EnergyMeter.m element=Line.first action=save
        New Monitor.m element=Line.first action=save
        New Loadshape.s npts=2 mult=[1 2] action=dblsave
        New Tshape.s npts=2 temp=[1 2] action=sngsave
        New Generator.g bus1=end kv=12.47 kw=1 debugtrace=yes
        Solve mode=daily number=3
        EnergyMeter.m.action=zonedump
        DOScmd touch {tmp_path}/shell
        dos touch shell
        Show voltages
        sh currents
        Export voltages "{tmp_path}/volts.csv"
        Save circuit dir="{tmp_path}/saved"
        Dump Line.first debug
        Plot circuit
        FileEdit master.dss
        AlignFile master.dss
        CvrtLoadshapes
        CloseDI
        Solve mode=harmonics
        Solve mode=autoadd
        Set mode=snap year=1
        Solve
    """
    path = script(end=BASES + lines)
    before = listing(tmp_path)
    circuit, notes = read_with_notes(path)
    assert listing(tmp_path) == before
    assert [bus.name for bus in circuit.buses] == ["sub", "mid", "end"]
    assert "DOScmd is not run" in notes
    assert "Show, Export, Save, Dump, Plot" in notes


def test_a_script_that_never_ends_is_stopped(script, monkeypatch):
    monkeypatch.setattr(size_limits, "SCRIPT_SECONDS", 0.01)
    assert "limit of 0.01 seconds" in refusal_of(script())


def test_a_missing_extra_is_named(script, monkeypatch):
    monkeypatch.setitem(sys.modules, "opendssdirect", None)
    assert importlib.util.find_spec("opendssdirect") is None
    assert "needs the opendss extra: pip install 'hostcap[opendss]'" in refusal_of(script())


@pytest.mark.usefixtures("in_this_process")
class TestInProcess:
    @pytest.mark.parametrize(
        "lines",
        [
            "New Generator.g bus1=end model=6 usermodel=mine.so",
            "New Generator.g bus1=end userm=mine.so",
            "New Generator.g bus1=end d=1 mine.so",
            "New Generator.g bus1=end\nGenerator.g.ShaftModel=mine.so",
            "New Storage.g bus1=end\nBatchEdit Storage..* DynaDLL=mine.so",
            "var @library=mine.so\nNew PVSystem.g bus1=end UserModel=@library",
            "New Capacitor.c bus1=end\nNew CapControl.g capacitor=c usermodel=mine.so",
        ],
    )
    def test_no_library_is_loaded(self, script, lines):
        assert "a library, which is never loaded" in refusal_of(script(lines))

    def test_windows_paths_and_letter_case_are_followed(self, script):
        script("New Load.x bus1=end kv=12.47 yearly=s", start="", end="", name="Parts/LOADS.DSS")
        script("0.5\n0.25", start="", end="", name="My Shapes/Day.CSV")
        script("sub, 1, 2\nMID, 3, 4", start="", end="", name="Parts/XY.csv")
        shape = r'New Loadshape.s npts=2 mult=(file=".\my shapes\day.csv")'
        script(f"{shape}\nRedirect parts\\loads.dss")
        lines = "Compile (C:\\Users\\Ann\\Model\\Master.DSS)\nBusCoords PARTS\\xy.csv"
        circuit, notes = read_with_notes(script(lines, start="", end="", name="run.dss"))
        assert [load.name for load in circuit.loads] == ["Load.base", "Load.x"]
        assert [(bus.x, bus.y) for bus in circuit.buses] == [(1, 2), (3, 4), (None, None)]
        assert "read in place of C:" in notes

    def test_a_blank_line_among_a_shapes_values_is_noted(self, script):
        script("0.5\n0.7\n\n0.25", start="", end="", name="day.csv")
        _, notes = read_with_notes(script("New Loadshape.s npts=3 mult=(file=day.csv)"))
        assert "day.csv, line 3: has no value" in notes

    def test_coordinates_beside_the_script_are_found(self, script):
        script("end 7 8", start="", end="", name="BusCoords.dat")
        circuit, notes = read_with_notes(script())
        assert (circuit.buses[2].x, circuit.buses[2].y) == (7, 8)
        assert "BusCoords.dat: read for the map" in notes

    @pytest.mark.parametrize(
        ("lines", "said"),
        [
            ("New Line.x bus1=end bus2=far linecode=none_such", "OpenDSS says: .*none_such"),
            ("New Load.x bus1=end kw=many", "OpenDSS says: .*many"),
            ("New Load.x bus1=end colour=red", "unknown property of load.x 'colour'"),
            ("Neww Load.x", "unknown command 'Neww'"),
            ("New Lod.x", "unknown class 'Lod'"),
            ("Redirect lost.dss", "names the file 'lost.dss'"),
            ("New Loadshape.s npts=2 csvfile=lost.csv", "names the file 'lost.csv'"),
            ("Redirect master.dss", "from within itself"),
            ("New Loadshape.s npts=2000000000", "above the limit"),
        ],
    )
    def test_an_error_has_its_file_and_line(self, script, lines, said):
        script(f"! a part\n\n{lines}", start="", end="", name="part.dss")
        with pytest.raises(hostcap.InvalidInputError, match=f"part.dss, line 3: .*{said}"):
            hostcap.read_network(script("Redirect part.dss"))

    def test_a_part_of_a_model_is_not_taken_for_a_circuit(self, script):
        assert "defines no circuit" in refusal_of(script("! nothing", start="", end=""))

    @pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
    def test_saved_forms_give_the_same_circuit(self, script, encoding):
        clean, saved = script(), script(name="saved.dss")
        saved.write_text(f"! Müller\n{TRUNK}{BASES}", encoding=encoding, newline="\r\n")
        assert hostcap.read_network(saved) == hostcap.read_network(clean)

    def test_the_taps_are_where_the_script_leaves_them(self, script):
        lines = (
            "New Transformer.r buses=[end out] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1\n"
            "New RegControl.r transformer=r winding=2 vreg=126 band=1 ptratio=60\n"
        )
        (fresh,) = hostcap.read_network(script(lines)).regulators
        (solved,) = hostcap.read_network(script(lines, end=f"{BASES}Solve")).regulators
        assert fresh.tap == 1
        assert solved.tap == pytest.approx(1.0375)
        circuit, notes = read_with_notes(script(f"{lines}Set ControlMode=off"))
        assert not circuit.regulators
        assert "never act: RegControl.r" in notes
