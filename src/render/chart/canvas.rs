//! Something to draw on: shapes and text in, a PNG out.

use std::sync::LazyLock;

use ab_glyph::{Font, FontRef, Glyph, ScaleFont, point};
use plotters::{coord::Shift, prelude::*, style::text_anchor::HPos};

/// plotters does not smooth thick lines, so all is drawn at twice the size and then halved.
const SCALE: usize = 2;

static FONT: LazyLock<FontRef> = LazyLock::new(|| {
    FontRef::try_from_slice(include_bytes!("../../../assets/fonts/DejaVuSans.ttf")).expect("the embedded font is sound")
});

/// In pixels from the top left.
pub type Spot = (f64, f64);

pub struct Canvas<'a>(DrawingArea<BitMapBackend<'a>, Shift>);

/// Whether the text would come out right. Letters are set one by one from the left, so the scripts that run
/// the other way or join their letters are out even where the font has them.
pub fn can_write(text: &str) -> bool {
    let needs_shaping = |it| matches!(it, '\u{590}'..='\u{109f}' | '\u{fb1d}'..='\u{fdff}' | '\u{fe70}'..='\u{feff}');
    text.chars().all(|it| FONT.glyph_id(it).0 != 0 && !needs_shaping(it))
}

pub fn text_width(text: &str, size: f64) -> f64 {
    f64::from(set(text, size).1) / SCALE as f64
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
        let (glyphs, width) = set(text, size);
        let indent = match side {
            HPos::Left => 0.0,
            HPos::Center => width / 2.0,
            HPos::Right => width,
        };
        // The baseline lies half a capital's height below the middle.
        let (x, y) = pixel((at.0, at.1 + size * 0.31));
        let mut drawn = Some(());
        for outline in glyphs.into_iter().filter_map(|glyph| FONT.outline_glyph(glyph)) {
            let corner = outline.px_bounds().min;
            let (left, top) = (x - indent as i32 + corner.x as i32, y + corner.y as i32);
            outline.draw(|right, down, cover| {
                let ink = colour.mix(f64::from(cover).min(1.0));
                drawn = drawn.and(self.0.draw_pixel((left + right as i32, top + down as i32), &ink).ok());
            });
        }
        drawn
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

/// The glyphs along a baseline, and their width. plotters can set text too, but spaces its letters unevenly.
fn set(text: &str, size: f64) -> (Vec<Glyph>, f32) {
    let font = FONT.as_scaled((size * SCALE as f64) as f32);
    let (mut glyphs, mut x) = (Vec::<Glyph>::new(), 0.0);
    for id in text.chars().map(|character| font.glyph_id(character)) {
        x += glyphs.last().map_or(0.0, |previous| font.kern(previous.id, id));
        glyphs.push(id.with_scale_and_position(font.scale, point(x, 0.0)));
        x += font.h_advance(id);
    }
    (glyphs, x)
}

fn pixel((x, y): Spot) -> (i32, i32) {
    ((x * SCALE as f64).round() as i32, (y * SCALE as f64).round() as i32)
}
