"""Small files as microscopes write them, from (Z, C, Y, X) of 16 bits at 300, 130 and 130 nm."""

import struct

import numpy as np
import zarr
from pylibCZIrw import czi

WAVELENGTHS = 460.0, 610.0


def _variant(name, value):
    label = (name + "\0").encode("utf-16-le")
    if isinstance(value, dict):
        body = b"".join(_variant(*item) for item in value.items())
        head = (
            bytes([11, len(name) + 1]) + label + struct.pack("<IQ", len(value), len(label) + len(body) + 14)
        )
        return head + body + bytes(8 * len(value))
    code, form = {bool: (1, "?"), int: (3, "<I"), float: (6, "<d")}[type(value)]
    return bytes([code, len(name) + 1]) + label + struct.pack(form, value)


def _chunk(name, content, room=4072):
    return struct.pack("<IIQ", 0x0ABECEDA, room, len(content)) + name.ljust(room, b"\0") + content


def write_nd2(path, stack):
    depth, channels, height, width = stack.shape
    sizes = {"uiWidth": width, "uiHeight": height, "uiWidthBytes": 2 * width * channels, "uiComp": channels}
    sizes |= {"uiBpcInMemory": 16, "uiBpcSignificant": 16, "uiSequenceCount": depth}
    spectra = [{"pPoint": {"Point0": {"dTValue": 1.0, "dWavelength": each}}} for each in WAVELENGTHS]
    planes = {
        f"a{at}": {"pFluorescentProbe": {"m_EmissionSpectrum": each, "m_ExcitationSpectrum": each}}
        for at, each in enumerate(spectra[:channels])
    }
    picture = {"bCalibrated": True, "dCalibration": 0.13, "dObjectiveNA": 1.2, "dRefractIndex1": 1.333}
    picture["sPicturePlanes"] = {"uiCount": channels, "sPlaneNew": planes}
    loop = {"eType": 4, "uLoopPars": {"uiCount": depth, "dZStep": 0.3}}
    chunks = {
        b"ImageAttributesLV!": _variant("SLxImageAttributes", sizes),
        b"ImageMetadataSeqLV|0!": _variant("SLxPictureMetadata", picture),
        b"ImageMetadataLV!": _variant("SLxExperiment", loop),
    }
    chunks |= {
        b"ImageDataSeq|%d!" % z: bytes(8) + stack[z].transpose(1, 2, 0).tobytes() for z in range(depth)
    }
    content, index = _chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32), b""
    for name, body in chunks.items():
        index += name + struct.pack("<QQ", len(content), len(body))
        content += _chunk(name, body)
    index += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(content))
    path.write_bytes(content + _chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", index))


def write_czi(path, *scenes):
    with czi.create_czi(str(path)) as file:
        for number, stack in enumerate(scenes):
            for z, c in np.ndindex(stack.shape[:2]):
                file.write(stack[z, c, ..., None], (500 * number, 0), {"Z": z, "C": c}, scene=number)
        file.write_metadata(scale_x=130e-9, scale_y=130e-9, scale_z=300e-9)


def write_lif(path, stack):
    def text(words):
        return struct.pack("<BI", 0x2A, len(words)) + words.encode("utf-16-le")

    channel = (
        'DataType="0" Resolution="16" ChannelTag="0" NameOfMeasuredQuantity="" Min="0" Max="65535" Unit=""'
    )
    channels = "".join(
        f'<ChannelDescription {channel} LUTName="Gray" IsLUTInverted="0" BitInc="0" '
        f'BytesInc="{at * stack.strides[1]}"/>'
        for at in range(stack.shape[1])
    )
    axes = "".join(
        f'<DimensionDescription DimID="{code}" NumberOfElements="{stack.shape[axis]}" Origin="0" Unit="m" '
        f'Length="{step * (stack.shape[axis] - 1)}" BytesInc="{stack.strides[axis]}" BitInc="0"/>'
        for code, axis, step in ((1, 3, 130e-9), (2, 2, 130e-9), (3, 0, 300e-9))
    )
    header = text(
        '<LMSDataContainerHeader Version="2"><Element Name="all"><Children><Element Name="cell"><Data><Image>'
        f"<ImageDescription><Channels>{channels}</Channels><Dimensions>{axes}</Dimensions></ImageDescription>"
        '<Attachment Name="HardwareSetting"><ATLCameraSettingDefinition NumericalAperture="1.2" '
        'RefractionIndex="1.333"/></Attachment></Image></Data>'
        f'<Memory Size="{stack.nbytes}" MemoryBlockID="a"/>'
        "</Element></Children></Element></LMSDataContainerHeader>"
    )
    block = struct.pack("<BQ", 0x2A, stack.nbytes) + text("a")
    path.write_bytes(
        b"".join(struct.pack("<II", 0x70, len(each)) + each for each in (header, block)) + stack.tobytes()
    )


def write_zarr(path, stack, version=2):
    """As CZYX, with a second level and labels."""
    root, values = zarr.open_group(path, mode="w", zarr_format=version), stack.swapaxes(0, 1)
    axes = [
        {"name": "c", "type": "channel"},
        *({"name": a, "type": "space", "unit": "micrometer"} for a in "zyx"),
    ]
    datasets = []
    for step in 1, 2:
        root.create_array(str(step - 1), data=values[..., ::step, ::step].copy(), chunks=(1, 4, 16, 16))
        scale = {"type": "scale", "scale": [1, 0.3, 0.13 * step, 0.13 * step]}
        datasets.append({"path": str(step - 1), "coordinateTransformations": [scale]})
    facts = {"multiscales": [{"axes": axes, "datasets": datasets}], "omero": {"name": "cell"}}
    root.attrs.update(facts if version == 2 else {"ome": facts | {"version": "0.5"}})
    root.create_group("labels").create_array("nuclei", data=np.arange(6, dtype=np.uint8))
