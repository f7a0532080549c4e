import { BAD_DATA, BAD_TYPE, type Coordinate, type Shape, type Value } from './values.ts';

type Vector = [number, number, number];

const NUMBER = String.raw`-?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?`;
const PAIR = String.raw`\s*${NUMBER}\s+${NUMBER}\s*`;
const LINE = String.raw`\s*\(${PAIR}(?:,${PAIR})*\)\s*`;
const GRAMMAR: [Shape, RegExp][] = [
  ['point', new RegExp(String.raw`^\s*POINT\s*\(${PAIR}\)\s*$`, 'i')],
  ['linestring', new RegExp(String.raw`^\s*LINESTRING${LINE}$`, 'i')],
  ['polygon', new RegExp(String.raw`^\s*POLYGON\s*\(${LINE}(?:,${LINE})*\)\s*$`, 'i')],
];

export function geographyFromText(text: Value): Value {
  if (typeof text !== 'string') return BAD_TYPE;
  const shape = GRAMMAR.find(([, pattern]) => pattern.test(text))?.[0];
  if (!shape) return BAD_DATA;
  const lines = [...text.matchAll(/\(([^()]+)\)/g)].map(([, line]) =>
    line
      .split(',')
      .map((pair) => pair.trim().split(/\s+/).map(Number) as unknown as Coordinate)
      .filter((coordinate, at, all) => at === 0 || !same(coordinate, all[at - 1])),
  );
  return validated(shape, lines);
}

export function point(x: Value, y: Value): Value {
  const numeric = [x, y].every((value) => typeof value === 'number' || typeof value === 'bigint');
  return numeric ? validated('point', [[[Number(x), Number(y)]]]) : BAD_TYPE;
}

function validated(shape: Shape, lines: Coordinate[][]): Value {
  const onEarth = lines.flat().every(([x, y]) => Math.abs(x) <= 180 && Math.abs(y) <= 90);
  const wellFormed = shape === 'polygon' ? lines.every(isRing) : shape === 'point' || lines[0].length >= 2;
  return onEarth && wellFormed ? { kind: 'geography', shape, lines } : BAD_DATA;
}

const same = (a: Coordinate, b: Coordinate) => a[0] === b[0] && a[1] === b[1];

/** Closed, with no corner twice and no two sides that cross on the sphere. */
function isRing(ring: Coordinate[]): boolean {
  const sides = ring.length - 1;
  if (sides < 3 || !same(ring[0], ring[sides]) || new Set(ring.map(String)).size !== sides) return false;
  const corners = ring.map(toVector);
  for (let first = 0; first < sides; first++) {
    for (let second = first + 2; second < (first === 0 ? sides - 1 : sides); second++) {
      if (cross(corners[first], corners[first + 1], corners[second], corners[second + 1])) return false;
    }
  }
  return true;
}

function toVector([longitude, latitude]: Coordinate): Vector {
  const [x, y] = [(longitude * Math.PI) / 180, (latitude * Math.PI) / 180];
  return [Math.cos(x) * Math.cos(y), Math.sin(x) * Math.cos(y), Math.sin(y)];
}

function cross(a: Vector, b: Vector, c: Vector, d: Vector): boolean {
  const side = turn(a, c, b);
  return side !== 0 && [turn(b, d, a), turn(c, b, d), turn(d, a, c)].every((other) => other === side);
}

function turn(a: Vector, b: Vector, c: Vector): number {
  return Math.sign(
    a[0] * (b[1] * c[2] - b[2] * c[1]) + a[1] * (b[2] * c[0] - b[0] * c[2]) + a[2] * (b[0] * c[1] - b[1] * c[0]),
  );
}
