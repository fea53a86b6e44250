"""python -m benchmarks.report_picture: draw the picture of a report, with Chromium and Playwright."""

import io
import shutil

import sketchcs
from benchmarks import report
from sketchcs.adapters import synthetic
from sketchcs.adapters.synthetic_floods import flood, interleaved


def main() -> None:
    from PIL import Image
    from playwright.sync_api import sync_playwright

    streams = [
        synthetic.traffic(300_000, 5000, seed=0),
        flood("syn", 400_000, 0),
        flood("reflection", 200_000, 0),
    ]
    capture = io.BytesIO(b"".join(synthetic.pcap(interleaved(streams))))
    capture.name = "synthetic-flood.pcap"
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1040, "height": 1300})
        page.set_content(sketchcs.report(capture, n=3).to_html())
        page.hover(".bps .plot")
        last = page.locator("#srcip").bounding_box()
        picture = page.screenshot(
            clip={"x": 0, "y": 0, "width": 1040, "height": last["y"] + last["height"] + 12}
        )
    with_palette = Image.open(io.BytesIO(picture)).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    with_palette.save(report.output_path("report.png", quick=False), optimize=True)


if __name__ == "__main__":
    main()
