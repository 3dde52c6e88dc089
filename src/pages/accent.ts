// The stylesheet's colours for an accent. Buttons have the accent itself. Text and outlines have the
// nearest shade of it that can be read, since no one colour can be on both white and black.

type Color = readonly number[];

const WHITE = [255, 255, 255];
const BLACK = [0, 0, 0];
/** `--card` of the dark scheme in style.css. That of the light one is white. */
const DARK_CARD = [0x18, 0x1e, 0x27];
/** WCAG 2.2, success criterion 1.4.3. */
const LEAST_CONTRAST = 4.5;

/** CSS to follow style.css. `hex` is `#rrggbb`. */
export function accentRules(hex: string): string {
  const accent = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  return (
    `\n:root { ${variablesFor(accent, WHITE, BLACK)} }\n` +
    `@media (prefers-color-scheme: dark) { :root { ${variablesFor(accent, DARK_CARD, WHITE)} } }\n`
  );
}

/** `far` is the colour that stands out most from `card`. */
function variablesFor(accent: Color, card: Color, far: Color): string {
  const soft = mix(card, accent, 0.12);
  const shades = Array.from({ length: 50 }, (_, step) => mix(accent, far, step / 50));
  const readable =
    shades.find((shade) => [card, soft].every((back) => contrast(shade, back) >= LEAST_CONTRAST)) ??
    far;
  const colors = {
    accent: readable,
    'on-accent': textOn(readable),
    'accent-soft': soft,
    button: accent,
    'on-button': textOn(accent),
  };
  return Object.entries(colors)
    .map(([name, color]) => `--${name}: #${Buffer.from(color).toString('hex')};`)
    .join(' ');
}

/** One of the two has a contrast of at least 4.58 with any colour. */
function textOn(color: Color): Color {
  return contrast(color, WHITE) >= LEAST_CONTRAST ? WHITE : BLACK;
}

function mix(from: Color, to: Color, share: number): Color {
  return from.map((value, at) => Math.round(value + ((to[at] ?? 0) - value) * share));
}

function contrast(one: Color, other: Color): number {
  const ratio = (luminance(one) + 0.05) / (luminance(other) + 0.05);
  return Math.max(ratio, 1 / ratio);
}

function luminance(color: Color): number {
  const [red = 0, green = 0, blue = 0] = color
    .map((value) => value / 255)
    .map((value) => (value <= 0.04045 ? value / 12.92 : ((value + 0.055) / 1.055) ** 2.4));
  return 0.2126 * red + 0.7152 * green + 0.0722 * blue;
}
