"""The stages that make the network of a velocity map, in blocks of pixels and tiles of cells."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, Callable, NamedTuple, TypeVar

import numpy as np

from ...core.lookup import PixelIndex
from ...deformation import network as tiles
from ...deformation.candidates import Candidates, find_candidates, merge_candidates
from ...deformation.ds_nodes import Nodes, doubt_lone_claims, find_nodes
from ...deformation.network import Mapper, Members, Network, Piece, Tile
from ...deformation.patch import GLARE_REACH
from ...deformation.recall import Recalled, recall_candidates
from ...deformation.relinking import Demodulation, adopt, relink
from ...deformation.settings import Settings, cell_counts, most_ps_per_cell
from ...deformation.ties import tie_tiles
from ...engine.blocks import Block, Tiling
from ...engine.checkpoints import Arrays
from ...engine.run import Run
from ...errors import UserError
from .velocity_scene import Scene

Table = TypeVar("Table", Candidates, Nodes, Members, Piece)

_LINKING_BYTES = 40  # per pixel and date
_TILE_BYTES = 250  # per cell and date
_WHOLE_BYTES = 90


class Networks(NamedTuple):
    final: Network
    first: Network  # which also holds the DS that do not last
    nodes: Nodes
    imaged: np.ndarray  # (date,) the number of pixels with data


class _Draft(NamedTuple):
    network: Network | None
    members: Members
    nodes: Nodes
    imaged: np.ndarray
    candidates: int


def memory_bytes(scene: Scene, settings: Settings, run: Run) -> float:
    """Beyond the blocks' budget: the tables of the whole scene, and a tile on each thread."""
    cells = np.prod(cell_counts(scene.geometry.shape, settings.cell), dtype=float)
    tile = min(cells, (tiles.TILE_CELLS + 2 * tiles.TILE_OVERLAP) ** 2)
    tiled = _TILE_BYTES * tile * run.settings.thread_count
    return (_WHOLE_BYTES * cells + tiled) * settings.epochs.count


def on_threads(run: Run, label: str) -> Mapper:
    return lambda function, items: run.map(label, function, items)


def make_networks(scene: Scene, settings: Settings, run: Run) -> Networks:
    draft = _draft(scene, settings, None, run)
    most = most_ps_per_cell(scene.geometry.shape, settings.cell)
    if draft.network is None and settings.use_ps and most > settings.ps_per_cell:
        # In multilooked or filtered images all amplitudes are steady, and say nothing of phase.
        run.log("The pixels of steadiest amplitude form no network, so more are tried.")
        settings = replace(settings, ps_per_cell=most)
        draft = _draft(scene, settings, None, run)
    networks = _refined(draft, scene, settings, run)
    if networks is None:
        mask = f" Check also that the mask {scene.mask.path} is 1 on land." if scene.mask else ""
        raise UserError(
            f"{scene.stack.name} gives no points: of {draft.candidates:,} candidates, none "
            "has a phase that follows its neighbours' better than noise would. The ground may be "
            "water or dense vegetation, or the images may not be coregistered and flattened. "
            f"Check the stack, or try more dates or an area with buildings.{mask}"
        )
    return networks


def recall_networks(
    scene: Scene, settings: Settings, recalled: Recalled, run: Run
) -> Networks | None:
    """From the points of a finished map; None if they no longer hold together."""
    settings = replace(settings, proven=True)
    return _refined(_draft(scene, settings, recalled, run), scene, settings, run)


def _draft(scene: Scene, settings: Settings, recalled: Recalled | None, run: Run) -> _Draft:
    candidates, nodes, imaged = _candidates(scene, settings, recalled, run)
    members = _select(candidates, nodes, scene, settings, run)
    network = _unwrap(members, nodes, scene, settings, run, until=0.2)
    return _Draft(network, members, nodes, imaged, len(candidates.pixels))


def _refined(draft: _Draft, scene: Scene, settings: Settings, run: Run) -> Networks | None:
    first, members, nodes, imaged, _ = draft
    if first is None:
        return None
    final = first
    if first.is_ds.any():
        _relink(first, nodes, scene, settings, run)
        doubt_lone_claims(nodes, settings)
        is_ds = members.node >= 0
        members.phase[is_ds] = members.guide[is_ds] = nodes.phase[members.node[is_ds]]
        members = members.take(tiles.anchors(members, nodes, settings))
        final = _unwrap(members, nodes, scene, settings, run, until=0.45) or first
    run.log(f"The network has {len(final.pixels):,} points and {len(final.arcs):,} coherent arcs.")
    return Networks(final, first, nodes, imaged)


def _candidates(
    scene: Scene, settings: Settings, recalled: Recalled | None, run: Run
) -> tuple[Candidates, Nodes, np.ndarray]:
    task = partial(_candidate_block, scene, settings, recalled)
    results = run.map_blocks("Finding candidates", task, _linking_tiling(scene, settings), 0.12)
    found = [result for _, result in results]
    if not sum(int(result["usable"]) for result in found):
        raise UserError(
            f"No pixel of {scene.stack.name} is left: each is nodata on most dates, masked or "
            "outside the area of interest. A mask must be 0 where pixels are to be left out."
        )
    candidates = merge_candidates([_unpack(Candidates, each) for each in found], settings)
    nodes = Nodes(*map(np.concatenate, zip(*(_unpack(Nodes, each) for each in found))))
    imaged = np.sum([result["imaged"] for result in found], axis=0)
    return candidates, nodes.take(np.lexsort(nodes.pixels.T[::-1])), imaged


def _candidate_block(
    scene: Scene, settings: Settings, recalled: Recalled | None, block: Block
) -> Arrays:
    patch = scene.read(block)
    return {
        **_pack(
            recall_candidates(patch, recalled) if recalled else find_candidates(patch, settings)
        ),
        **_pack(find_nodes(patch, settings, recalled.ds_cells if recalled else None)),
        "imaged": np.count_nonzero(block.crop(patch.valid), axis=(1, 2)),
        "usable": np.array(np.count_nonzero(patch.inside())),
    }


def _select(
    candidates: Candidates, nodes: Nodes, scene: Scene, settings: Settings, run: Run
) -> Members:
    task = _tile_task(tiles.select_tile, candidates, nodes, settings)
    results = run.map_blocks("Choosing points", task, _cell_tiling(scene, settings), 0.16)
    return Members(*map(np.concatenate, zip(*(_unpack(Members, each) for _, each in results))))


def _unwrap(
    members: Members, nodes: Nodes, scene: Scene, settings: Settings, run: Run, until: float
) -> Network | None:
    if len(members.pixels) < 3:
        return None
    task = _tile_task(tiles.unwrap_tile, members, nodes, settings)
    results = run.map_blocks("Unwrapping", task, _cell_tiling(scene, settings), until)
    return tie_tiles(members, [_unpack(Piece, each) for _, each in results], settings)


def _tile_task(
    stage: Any, points: Any, nodes: Nodes, settings: Settings
) -> Callable[[Block], Arrays]:
    indexes = PixelIndex(points.pixels), PixelIndex(nodes.pixels)
    return partial(_tile, partial(stage, points, nodes, settings), *indexes, settings)


def _tile(
    stage: Any, points: PixelIndex, nodes: PixelIndex, settings: Settings, block: Block
) -> Arrays:
    return _pack(stage(Tile.of(block.core, block.window, points, nodes, settings)))


def _relink(network: Network, nodes: Nodes, scene: Scene, settings: Settings, run: Run) -> None:
    """Every DS once; then those under steep fringes again, since their screen has improved."""
    label, points = "Refining the network", np.flatnonzero(network.is_ds)
    points = points[np.argsort(network.node[points])]
    for only_steep, until in ((False, 0.3), (True, 0.35), (True, 0.4)):
        smooth = Demodulation.of(network, settings, scene.geometry.shape, on_threads(run, label))
        if only_steep:
            points = points[smooth.is_steep(network.pixels[points])]
        if not len(points):
            return
        task = partial(_relink_block, scene, settings, smooth, PixelIndex(network.pixels[points]))
        for _, found in run.map_blocks(label, task, _linking_tiling(scene, settings), until):
            if len(found["index"]):
                adopt(network, nodes, points[found["index"]], _unpack(Nodes, found))


def _relink_block(
    scene: Scene, settings: Settings, smooth: Demodulation, points: PixelIndex, block: Block
) -> Arrays:
    """Reads only as much of the block as its share of the `points` needs."""
    pixels, index = points.pixels, points.within(block.core)
    if not len(index):
        return {"index": index}
    rows, columns = (
        slice(max(int(at.min()) - reach, 0), min(int(at.max()) + reach + 1, count))
        for at, reach, count in zip(pixels[index].T, _reach(settings), scene.geometry.shape)
    )
    patch = scene.read(Block((rows, columns), (rows, columns)))
    return {"index": index, **_pack(relink(patch, pixels[index], smooth, settings))}


def _linking_tiling(scene: Scene, settings: Settings) -> Tiling:
    return Tiling(scene.geometry.shape, _LINKING_BYTES * settings.epochs.count, _reach(settings))


def _reach(settings: Settings) -> tuple[int, int]:
    rows, columns = ((size // 2 + 1 + GLARE_REACH) * settings.use_ds for size in settings.window)
    return rows, columns


def _cell_tiling(scene: Scene, settings: Settings) -> Tiling:
    """Tiles are part of the method, so their size does not follow the memory budget."""
    shape = cell_counts(scene.geometry.shape, settings.cell)
    rows, columns = (-(-count // -(-count // tiles.TILE_CELLS)) for count in shape)
    halo = tiles.TILE_OVERLAP, tiles.TILE_OVERLAP
    return Tiling(shape, _TILE_BYTES * settings.epochs.count, halo, size=(rows, columns))


def _pack(table: Table) -> Arrays:
    return {f"{type(table).__name__}_{name}": values for name, values in table._asdict().items()}


def _unpack(kind: type[Table], arrays: Arrays) -> Table:
    return kind(*(arrays[f"{kind.__name__}_{name}"] for name in kind._fields))
