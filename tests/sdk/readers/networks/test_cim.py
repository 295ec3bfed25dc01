"""A small CGMES model, written here, against the same grid built in pandapower."""

import io
import zipfile

import pandapower as pp
import pytest

import hostcap
from tests.sdk.readers.samples import refusal

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")

CIM = "http://iec.ch/TC57/2013/CIM-schema-cim16#"
PROFILES = {"EQ": "EquipmentCore/3/1", "SSH": "SteadyStateHypothesis/1/1", "TP": "Topology/4/1"}


def documents():
    parts = {name: [] for name in PROFILES}

    def add(profile, kind, name, **values):
        is_new = profile == "EQ" or kind == "TopologicalNode"
        if is_new:
            values["IdentifiedObject_name"] = name
        lines = [f"<cim:{kind} " + (f'rdf:ID="_{name}">' if is_new else f'rdf:about="#_{name}">')]
        for key, value in values.items():
            tag = "cim:" + key.replace("_", ".")
            is_link = str(value).startswith(("#", "http"))
            lines.append(
                f'<{tag} rdf:resource="{value}"/>' if is_link else f"<{tag}>{value}</{tag}>"
            )
        parts[profile] += [*lines, f"</cim:{kind}>"]

    def connect(equipment, *nodes):
        for number, node in enumerate(nodes, start=1):
            name, own = f"{equipment}{number}", {"Terminal_ConductingEquipment": f"#_{equipment}"}
            add("EQ", "Terminal", name, ACDCTerminal_sequenceNumber=number, **own)
            add("SSH", "Terminal", name, ACDCTerminal_connected="true")
            add("TP", "Terminal", name, Terminal_TopologicalNode=f"#_{node}")

    add("EQ", "BaseVoltage", "mv", BaseVoltage_nominalVoltage=11)
    add("EQ", "GeographicalRegion", "land")
    add("EQ", "SubGeographicalRegion", "county", SubGeographicalRegion_Region="#_land")
    add("EQ", "Substation", "station", Substation_Region="#_county")
    add(
        "EQ",
        "VoltageLevel",
        "level",
        VoltageLevel_Substation="#_station",
        VoltageLevel_BaseVoltage="#_mv",
    )
    for node in ("Station", "Mill", "Village"):
        level = {"TopologicalNode_ConnectivityNodeContainer": "#_level"}
        add("TP", "TopologicalNode", node, TopologicalNode_BaseVoltage="#_mv", **level)
    for name, ends, r, x in (
        ("a", ("Station", "Mill"), 1.2, 0.9),
        ("b", ("Mill", "Village"), 2, 1.1),
    ):
        values = {"r": r, "x": x, "bch": 1e-4, "gch": 0}
        values = {f"ACLineSegment_{key}": value for key, value in values.items()}
        add(
            "EQ",
            "ACLineSegment",
            name,
            Conductor_length=2,
            ConductingEquipment_BaseVoltage="#_mv",
            **values,
        )
        connect(name, *ends)
    add("EQ", "OperationalLimitSet", "set", OperationalLimitSet_Terminal="#_a1")
    add(
        "EQ",
        "OperationalLimitType",
        "patl",
        OperationalLimitType_limitType=f"{CIM}LimitTypeKind.patl",
    )
    limit = {
        "OperationalLimit_OperationalLimitSet": "#_set",
        "OperationalLimit_OperationalLimitType": "#_patl",
    }
    add("EQ", "CurrentLimit", "limit", CurrentLimit_value=200, **limit)
    add("EQ", "EnergyConsumer", "homes")
    add("SSH", "EnergyConsumer", "homes", EnergyConsumer_p=0.9, EnergyConsumer_q=0.3)
    connect("homes", "Village")
    mode = f"{CIM}RegulatingControlModeKind.voltage"
    add(
        "EQ",
        "RegulatingControl",
        "hold",
        RegulatingControl_mode=mode,
        RegulatingControl_Terminal="#_grid1",
    )
    add(
        "SSH",
        "RegulatingControl",
        "hold",
        RegulatingControl_enabled="true",
        RegulatingControl_targetValue=11.22,
    )
    add("EQ", "ExternalNetworkInjection", "grid", RegulatingCondEq_RegulatingControl="#_hold")
    slack = {
        "ExternalNetworkInjection_referencePriority": 1,
        "RegulatingCondEq_controlEnabled": "true",
    }
    add("SSH", "ExternalNetworkInjection", "grid", **slack)
    connect("grid", "Station")
    return {
        f"model_{name}.xml": "\n".join(
            [
                f'<?xml version="1.0"?>\n<rdf:RDF xmlns:cim="{CIM}"',
                ' xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"',
                ' xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#">',
                f'<md:FullModel rdf:about="urn:uuid:{name}">',
                f"<md:Model.profile>http://entsoe.eu/CIM/{profile}</md:Model.profile>",
                "</md:FullModel>",
                *parts[name],
                "</rdf:RDF>",
            ]
        )
        for name, profile in PROFILES.items()
    }


def zipped(files):
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return saved.getvalue()


@pytest.mark.long
def test_a_zip_of_zips_gives_the_grid(client, tmp_path):
    inner = {
        f"{name}.zip": zipped({name: text.encode("utf-16")}) for name, text in documents().items()
    }
    (tmp_path / "grid.zip").write_bytes(zipped(inner))
    sites = {"name": ["a"], "bus": ["Village"], "max_mw": [1], "profile": ["sun"]}
    study = hostcap.read_study(
        network=tmp_path / "grid.zip", sites=sites, load=[1.0], solar={"sun": [1.0]}
    )
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 11)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_load(net, 2, 0.9, 0.3)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 1, [1.2, 2], [0.9, 1.1], 318.31, 1)
    pp.runpp(net, numba=False)
    voltage = client.power_flow(study.feeder).voltage_pu
    assert voltage[study.sites[0].bus] == pytest.approx(net.res_bus.vm_pu[2], abs=1e-7)
    assert [branch.rating_mva for branch in study.feeder.branches] == pytest.approx([3.810512, 0])


@pytest.mark.parametrize("name", ["grid.zip", "model_EQ.xml", "."])
def test_a_model_with_parts_missing_is_named_as_cim(tmp_path, name):
    equipment = documents()["model_EQ.xml"]
    (tmp_path / "model_EQ.xml").write_text(equipment)
    (tmp_path / "grid.zip").write_bytes(zipped({"model_EQ.xml": equipment}))
    message = refusal(hostcap.read_network, tmp_path / name)
    assert "is CIM" in message and "from_cim" in message and "workbook" not in message
