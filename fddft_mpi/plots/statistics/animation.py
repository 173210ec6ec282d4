"""A kept trajectory in two or three dimensions, as a GIF."""

import io
from collections.abc import Iterator

from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from fddft_mpi.keys import AXES
from fddft_mpi.plots.folder import SIGNATURE
from fddft_mpi.plots.lines import Drawing
from fddft_mpi.plots.run import Run, spread
from fddft_mpi.plots.statistics.maps import edges, finite_range, kept_layer, paint
from fddft_mpi.plots.style import panels

_MOST_FRAMES, _MOST_PIXELS = 60, 256
_FRAME_MILLISECONDS, _LAST_FRAME_MILLISECONDS = 120, 1200


def animation(run: Run) -> Iterator[Drawing]:
    layer, plane = kept_layer(run), run.wide_axes[:2]
    if layer is None or len(plane) < 2 or not run.last:
        return
    samples = spread(len(run.times), _MOST_FRAMES)
    fields = layer.read(run, samples, *run.through_middle(plane, _MOST_PIXELS))
    (figure, (panel,)), (low, high) = panels(), finite_range([fields])
    figure.set_size_inches(4.6, 3.8)
    if run.pair:
        figure.suptitle(run.title, fontsize=10)
    image = paint(panel, fields[0], edges(run, plane), vmin=low, vmax=high, animated=True)
    figure.colorbar(image, ax=panel, label=layer.label)
    panel.set(xlabel=AXES[plane[0]], ylabel=AXES[plane[1]], title="t")
    canvas = FigureCanvasAgg(figure)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    panel.title.set_text("")
    canvas.draw()
    background, frames = canvas.copy_from_bbox(figure.bbox), list[Image.Image]()
    for sample, values in zip(samples, fields, strict=True):
        canvas.restore_region(background)
        image.set_data(values.T)
        panel.title.set_text(", ".join(filter(None, [f"t = {run.times[sample]:.6g}", run.place(plane)])))
        panel.draw_artist(image)
        panel.draw_artist(panel.title)
        frame = Image.frombytes("RGBA", canvas.get_width_height(), bytes(canvas.buffer_rgba())).convert("RGB")
        # The first frame's colour bar holds every colour. One palette for all keeps them from flickering.
        frames.append(
            frame.quantize(palette=frames[0] if frames else frame.quantize(), dither=Image.Dither.NONE)
        )
    gif, durations = io.BytesIO(), [_FRAME_MILLISECONDS] * (len(frames) - 1) + [_LAST_FRAME_MILLISECONDS]
    frames[0].save(
        gif, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0, comment=SIGNATURE
    )
    yield "animation", f"One trajectory, at {len(samples)} of its {len(run.times)} samples.", gif.getvalue()
