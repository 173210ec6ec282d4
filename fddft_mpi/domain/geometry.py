"""What the kernels know of a batch of trajectories, and the stencil helpers that they share.

A *slot* is a cell of the grid padded with ghost cells. A *field* is a flat array [slot][lane], so a
neighbour is a fixed offset away. A batch has 16 lanes, one trajectory each, or one lane, and then a vector
holds 16 neighbouring cells; the same loops serve both. A *face field* is one field for each axis, where a
slot stands for its upper face. A *table* is a field without lanes. A *transfer* is the density that crosses
a face in one step, upwards.

Loops run over whole vectors from `first` to `stop`, ghosts between the rows included. What they write
there is overwritten or masked, and every array has a margin for the last vector.
"""

import enum
import math

from fddft_mpi.domain.parts import Crossings, FaceTables, ThinCells
from fddft_mpi.simd.compiling import inline
from fddft_mpi.simd.memory import Pointer, load
from fddft_mpi.simd.structs import Bytes, Doubles, Generator, Integers, Pass, Singles, Struct
from fddft_mpi.simd.vectors import WIDTH, Vector, splat


class Positivity(enum.IntEnum):
    BRIDGE = 0
    LIMIT = 1
    CFL = 2
    SIGNED = 3
    WHOLE_PARTICLES = 4


class Count(enum.IntEnum):
    HALVINGS = 0
    FALLBACKS = 1


class Batch(Struct):
    # Layout, in elements of a field unless it says slots
    lanes: int
    axes: int
    size: int
    first: int
    stop: int
    stride: Integers  # [axis]
    first_stride: int  # the same again, where the compiler can keep them in registers
    second_stride: int
    first_face: Integers  # [axis]; before `first` where there is a reservoir below
    cells: int
    fluid_cells: int
    cell_slots: Integers
    inside: Bytes  # table: 1 in the cells of the grid that are not solid
    mobile: Bytes  # table: 0 in the cells of a reservoir
    colours: Bytes  # table: a chequerboard
    ghost_links: Integers  # (ghost, source) pairs, then −1
    face_links: Integers  # (face, periodic source) pairs, then −1
    wall_faces: Integers  # faces, then −1
    has_reservoir: int
    held_slots: Integers  # the ghosts of reservoirs, then −1
    held_density: Doubles
    held_potential: Doubles
    held_zeros: Doubles
    held_ones: Doubles

    # The model
    temperature: float
    ideal_weight: float  # T, or 0 without the ideal term
    cell_volume: float
    inverse_square: Doubles  # [axis]: 1/Δx²
    push: Doubles  # [axis]: force × Δx
    floor: float  # under logarithms, and for the argument of a custom excess free energy
    ceiling: float  # close packing
    sphere_volume: float  # πσ³/6
    external: Doubles  # table: V
    has_external: int
    coordinates: Doubles  # tables: x, y, z
    move_potential: Pass
    evaluate_potential: Pass  # V alone, where `move_potential` brings the face tables along
    faces: FaceTables
    interacts: int
    has_moving_potential: int
    excess_energy: Pass
    excess_potential: Pass
    has_excess: int
    convolve: Pass
    has_kernel: int
    coupling: Pass  # g
    coupling_slope: Pass  # g′
    coupling_curvature: Pass
    has_coupling: int
    reservoir_field: Doubles  # table: K∗ρ from the reservoirs
    reservoir_coupling: Doubles  # table: K∗(g′ρ) from the reservoirs
    kernel_weights: Doubles
    kernel_offsets: Integers  # count, then offsets in the halo
    halo: Doubles
    halo_sources: Integers  # count, then slots; −1 for no fluid
    halo_rows: Integers  # count, then (start in a field, start in the halo) pairs
    row_length: int
    hartley_tables: Integers
    hartley_roots: Doubles
    hartley_work: Doubles
    hartley_even: Doubles  # what the passes write, in turns
    hartley_odd: Doubles

    # The scheme
    integrate: Pass  # density -> transfers of one step
    predict: Pass  # Euler's, for the fused Heun
    sweep: Pass  # density -> density after one step; the verdict in `measured`
    sweep_planes: int  # in a slab; 0 for no sweep
    sweep_start: int  # the first slot of the first plane of cells
    sweep_stop: int
    sweep_links: Integers  # `face_links` within a slab
    sweep_walls: Integers
    window: Doubles  # a slab's transfers
    window_size: int  # for each axis
    is_heun: int
    early_noise: float  # the share of the noise that the first drift sees
    is_periodic: int  # along the first axis
    is_walled_above: int
    has_uniform_rates: int
    drift: Pass  # density -> deterministic transfers
    update_potential: Pass  # density -> φ
    has_varying_potential: int
    choose_flux: Pass
    has_flux_choice: int
    noise: Pass  # density -> stochastic transfers
    has_noise: int
    weigh_mobility: Pass  # density -> `mobility_weights`
    has_varying_weights: int
    second_order: int
    threshold: float
    half_window: int
    theta: float
    levy_terms: int
    levy_remainder: float  # √k_p
    first_tap: int
    taps: int
    mobility_weights: Doubles  # [tap] face fields: m = Σ weight × ρ
    draw_weights: Doubles  # [tap]: Z = Σ weight × draw
    noise_scale: Doubles  # [axis]: transfer = scale × √(h m ΔV) × Z
    linear_noise: int  # amplitude m in place of √m, which gives geometric Brownian motion
    source_starts: Integers  # [axis + 1] into the next three; see `transport.noise_stencils`
    source_offsets: Integers
    source_weights: Doubles
    term_starts: Integers  # [source + 1] into the next three
    term_taps: Integers
    term_faces: Integers
    term_factors: Doubles
    positivity: int
    repair: Pass  # density -> density after the step that failed; the lowest density in `measured`
    deepest: int
    explicit_limit: float
    thin: ThinCells
    keeps_thin_flags: int
    hop: Pass  # density -> transfers through thin faces
    find_energies: Pass

    # Hopping; see `hop_rates`. Its tables lie `hop_pitch` apart
    hop_rates: Pass
    hop_pitch: int
    hop_faces: Bytes  # [direction] tables
    hop_reservoirs: Doubles  # [direction]: particles a cell
    hop_chances: Doubles  # [direction][2] tables
    hop_inflow: Doubles  # table
    hop_turns: Doubles
    hop_numbers: Doubles

    # Random numbers
    fill_normals: Generator
    seed: int
    trajectories: Integers  # [16]
    draws: Singles  # [1 + auxiliary_draws] face fields
    auxiliary_draws: int
    first_draw: Integers  # [axis]
    draw_stop: int
    draw_links: Integers  # (draw, periodic source) pairs, then −1
    roots: Singles  # a face field of work space
    later_halves: Singles  # [depth] face fields

    # The lanes, [16] each; see `stepping`
    lanes_are_free: int
    busy: Integers  # [1]: the lanes whose trajectory is under way
    lane_rows: Integers
    lane_steps: Integers
    lane_stops: Integers  # the next step at which to look at the lane
    lane_samples: Integers  # the next to take
    lane_targets: Integers  # where the sample that is due goes, or −1
    lane_nodes: Integers
    lengths: Doubles  # of the step under way
    length_roots: Doubles
    reached: Doubles  # the lowest density after it

    # Measurements
    energy: Pass
    passage_observable: Pass
    has_passage: int
    passage_sign: float
    passage_threshold: float
    stop_at_passage: int
    crossed: Pass
    tests_between_steps: int
    crossings: Crossings

    # Work space: fields
    density: Doubles
    next_density: Doubles
    trial: Doubles
    retaken: Doubles
    unchanged: Doubles  # a step is repaired on this copy
    stage: Doubles
    potential: Doubles  # φ
    chemical_potential: Doubles
    smoothed: Doubles  # K∗ρ
    scratch: Doubles
    other_scratch: Doubles
    krylov: Doubles
    # Face fields
    transfers: Doubles
    first_drift: Doubles
    second_drift: Doubles
    kicks: Doubles
    plain_kicks: Doubles  # σΔW, beside the Φ of rk2
    amplitudes: Doubles
    upwinded: Doubles
    rates: Doubles  # two: B(d)/2 and B(−d)/2
    fixed_rates: Doubles  # the same as tables, for V and the force alone
    couplings: Doubles  # two, for the preconditioner
    pivots: Doubles
    negative: Integers  # see `limiting`
    # Small arrays
    measured: Doubles  # [16]
    step: Integers  # [1]: the number of the step under way
    counts: Integers  # [Count]
    hessenberg: Doubles


@inline
def per_cell(b: Batch, table: Pointer, i: int) -> Vector:
    """The values of a table that go with elements i to i + 15 of a field."""
    return load(table, i) if b.lanes == 1 else splat(table[i >> 4])


@inline
def is_row(b: Batch) -> bool:
    """Whether a vector is one cell of a 1D grid. Then loops need neither masks nor other axes."""
    return b.lanes > 1 and b.axes == 1


@inline
def step_lengths(b: Batch, h: float) -> tuple[Vector, Vector]:
    """h and √h, for the passes that serve free lanes."""
    if b.lanes_are_free:
        return load(b.lengths, 0), load(b.length_roots, 0)
    return splat(h), splat(math.sqrt(h))


@inline
def is_inside(b: Batch, i: int) -> Vector:
    return per_cell(b, b.inside, i) != 0


@inline
def outflow(b: Batch, transfers: Pointer, i: int) -> Vector:
    """What a cell loses through all its faces."""
    total = load(transfers, i) - load(transfers, i - b.first_stride)
    if b.axes > 1:
        total += load(transfers, b.size + i) - load(transfers, b.size + i - b.second_stride)
    if b.axes > 2:
        total += load(transfers, 2 * b.size + i) - load(transfers, 2 * b.size + i - b.lanes)
    return total


@inline
def cell_range(b: Batch) -> range:
    return range(b.first, b.stop, WIDTH)


@inline
def face_range(b: Batch, axis: int) -> range:
    return range(b.first_face[axis], b.stop, WIDTH)


@inline
def closed_face_range(b: Batch, axis: int) -> range:
    """Every face of every cell along one axis, as indices into a face field."""
    return range(axis * b.size + b.first - b.stride[axis], axis * b.size + b.stop, WIDTH)
