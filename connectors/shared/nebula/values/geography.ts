import { ConversionFailure } from './literal.ts';
import { PLAIN_NUMBER, significand } from './number-text.ts';
import type { Shape } from './property-type.ts';

type Point = readonly [longitude: number, latitude: number];

/** The server treats two points as equal when both coordinates differ by less than this. */
const EPSILON = 1e-8;

const NOT_WKT = new ConversionFailure(
  'not a geography',
  ', written as a WKT POINT, LINESTRING or POLYGON in two dimensions',
);
const WRONG_SHAPE = new ConversionFailure('wrong shape', '', 'Use a geography property with no shape, or fix the row.');
const OUT_OF_RANGE = new ConversionFailure(
  'out of range',
  ', which holds longitudes from -180 to 180 and latitudes from -90 to 90',
  'Fix the row: the longitude comes first.',
);
const invalid = (detail: string): ConversionFailure => new ConversionFailure('invalid shape', detail, 'Fix the row.');
const SHORT_LINE = invalid(', and a line needs two different points');
const BAD_RING = invalid(', and a ring needs three different points, each once, and then the first again');
const TOO_CLOSE = invalid(', and the server would merge neighbouring points less than 1e-8 degrees apart');

/**
 * This does not check whether edges cross on the sphere. The server checks that, and rejects such a shape instead of
 * changing it.
 */
export function geographyLiteral(text: string, wanted: Shape | undefined): string | ConversionFailure {
  const match = /^(?:SRID=4326;)?(point|linestring|polygon)\s*\(([^]*)\)$/i.exec(text);
  if (match === null) return NOT_WKT;
  const shape = match[1].toLowerCase() as Shape;
  if (wanted !== undefined && shape !== wanted) return WRONG_SHAPE;
  const lists = shape === 'polygon' ? /^\(([^]*)\)$/.exec(match[2].trim())?.[1].split(/\)\s*,\s*\(/) : [match[2]];
  if (lists === undefined) return NOT_WKT;
  const written: string[] = [];
  for (const list of lists) {
    const points = readPoints(list, shape);
    if (points instanceof ConversionFailure) return points;
    const coordinates = points.map((point) => point.map(numberText).join(' ')).join(', ');
    written.push(shape === 'polygon' ? `(${coordinates})` : coordinates);
  }
  return `ST_GeogFromText("${shape.toUpperCase()}(${written.join(', ')})")`;
}

/** Drops a point that repeats the one before it, as the server would. The shape stays the same. */
function readPoints(list: string, shape: Shape): Point[] | ConversionFailure {
  const items = list.split(',');
  if (shape === 'point' && items.length > 1) return NOT_WKT;
  const points: Point[] = [];
  for (const item of items) {
    const point = readPoint(item);
    if (point instanceof ConversionFailure) return point;
    const gap = points.length === 0 ? Infinity : distance(point, points[points.length - 1]);
    if (gap >= EPSILON) points.push(point);
    else if (gap > 0) return TOO_CLOSE;
  }
  if (shape === 'linestring' && points.length < 2) return SHORT_LINE;
  if (shape === 'polygon' && !isRing(points)) return BAD_RING;
  return points;
}

function readPoint(text: string): Point | ConversionFailure {
  const numbers = text.trim().split(/\s+/, 3);
  if (numbers.length !== 2 || !numbers.every((number) => PLAIN_NUMBER.test(number))) return NOT_WKT;
  const [longitude, latitude] = numbers.map(Number);
  const underflows = numbers.some((number) => Number(number) === 0 && significand(number).digits !== '');
  return underflows || Math.abs(longitude) > 180 || Math.abs(latitude) > 90 ? OUT_OF_RANGE : [longitude, latitude];
}

function isRing(points: readonly Point[]): boolean {
  const closed = distance(points[0], points[points.length - 1]) === 0;
  return closed && points.length >= 4 && new Set(points.map(String)).size === points.length - 1;
}

function distance(a: Point, b: Point): number {
  return Math.max(Math.abs(a[0] - b[0]), Math.abs(a[1] - b[1]));
}

function numberText(value: number): string {
  return Object.is(value, -0) ? '-0' : String(value);
}
