//! Something to draw on: shapes and text in, a PNG out.

use std::sync::LazyLock;

use ab_glyph::{Font, FontRef};
use plotters::{
    coord::Shift,
    prelude::*,
    style::{
        register_font,
        text_anchor::{HPos, Pos, VPos},
    },
};

const FONT: &[u8] = include_bytes!("../../../assets/fonts/DejaVuSans.ttf");
const FAMILY: &str = "DejaVu Sans";
/// plotters does not smooth thick lines, so all is drawn at twice the size and then halved.
const SCALE: usize = 2;

/// The font, once plotters knows it.
static FACE: LazyLock<Option<FontRef>> = LazyLock::new(|| {
    register_font(FAMILY, FontStyle::Normal, FONT).ok()?;
    FontRef::try_from_slice(FONT).ok()
});

/// In pixels from the top left.
pub type Spot = (f64, f64);

pub struct Canvas<'a>(DrawingArea<BitMapBackend<'a>, Shift>);

/// Whether the text would come out right. Letters are set one by one from the left, so the scripts that run
/// the other way or join their letters are out even where the font has them.
pub fn can_write(text: &str) -> bool {
    let needs_shaping = |it| matches!(it, '\u{590}'..='\u{109f}' | '\u{fb1d}'..='\u{fdff}' | '\u{fe70}'..='\u{feff}');
    FACE.as_ref().is_some_and(|face| text.chars().all(|it| face.glyph_id(it).0 != 0 && !needs_shaping(it)))
}

pub fn text_width(text: &str, size: f64) -> f64 {
    font(size).box_size(text).map_or(0.0, |(width, _)| f64::from(width) / SCALE as f64)
}

pub fn png(width: f64, height: f64, draw: impl FnOnce(&Canvas) -> Option<()>) -> Option<Vec<u8>> {
    let (width, height) = (width as usize, height as usize);
    let mut large = vec![u8::MAX; width * height * SCALE * SCALE * 3];
    let size = ((width * SCALE) as u32, (height * SCALE) as u32);
    draw(&Canvas(BitMapBackend::with_buffer(&mut large, size).into_drawing_area()))?;

    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, width as u32, height as u32);
    encoder.set_color(png::ColorType::Rgb);
    let mut writer = encoder.write_header().ok()?;
    writer.write_image_data(&halved(&large, width)).ok()?;
    writer.finish().ok()?;
    Some(file)
}

/// Each pixel of the result, which is `width` wide, is the mean of four.
fn halved(large: &[u8], width: usize) -> Vec<u8> {
    let line = width * SCALE * 3;
    let mut small = Vec::with_capacity(large.len() / 4);
    for lines in large.chunks_exact(2 * line) {
        for pixel in (0..line).step_by(6) {
            for at in [pixel, pixel + 1, pixel + 2] {
                let sum =
                    lines[at] as u16 + lines[at + 3] as u16 + lines[line + at] as u16 + lines[line + at + 3] as u16;
                small.push((sum / 4) as u8);
            }
        }
    }
    small
}

impl Canvas<'_> {
    /// `at` is halfway up the text, and at its left, centre or right.
    pub fn text(&self, text: &str, at: Spot, side: HPos, size: f64, colour: RGBColor) -> Option<()> {
        self.0.draw_text(text, &font(size).color(&colour).pos(Pos::new(side, VPos::Center)), pixel(at)).ok()
    }

    pub fn rectangle(&self, corner: Spot, opposite: Spot, colour: RGBColor) -> Option<()> {
        self.0.draw(&Rectangle::new([pixel(corner), pixel(opposite)], colour.filled())).ok()
    }

    pub fn line(&self, from: Spot, to: Spot, width: u32, colour: RGBColor) -> Option<()> {
        self.0.draw(&PathElement::new([pixel(from), pixel(to)], colour.stroke_width(width * SCALE as u32))).ok()
    }

    pub fn dot(&self, at: Spot, radius: f64, colour: RGBColor) -> Option<()> {
        self.0.draw(&Circle::new(pixel(at), (radius * SCALE as f64) as u32, colour.filled())).ok()
    }
}

fn font(size: f64) -> FontDesc<'static> {
    LazyLock::force(&FACE);
    FontDesc::new(FontFamily::Name(FAMILY), size * SCALE as f64, FontStyle::Normal)
}

fn pixel((x, y): Spot) -> (i32, i32) {
    ((x * SCALE as f64).round() as i32, (y * SCALE as f64).round() as i32)
}
