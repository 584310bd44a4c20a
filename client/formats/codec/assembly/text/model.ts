// Generated text (.c, .ilean) is a few phrases over and over, with different numbers in them. A phrase is a template
// with holes; each number is predicted from its hole's past and from the numbers just before it.
import { allocate, allocateZeros } from "../arena";
import { DISTRIBUTION_BYTES, Distribution, distributionAt, resetDistributions } from "../entropy/distribution";
import { join, tableBits } from "../keys";
import { Item, List } from "../list";

/** A template's text has no digits of its own, so two of them serve as marks. */
export const HOLE_MARK: u8 = 0x30;
export const END_MARK: u8 = 0x31;
/** Numbers have at most nine digits. */
export const MAX_NUMBER: u32 = 999_999_999;

/** How a template is named. */
export enum Pick {
  AfterTwo = 0,
  Follower = 1,
  EarlierFollower = 2,
  BeforePrevious = 3,
  Ranked = 4,
  Fresh = 5,
}

/** How a number is named. The rules from `NearHole` on are followed by a difference. */
export enum Rule {
  Hole = 0,
  HolePlusOne = 1,
  Kin = 2,
  KinPlusOne = 3,
  /** This and the next five are the latest numbers of the hole's class. */
  Recent = 4,
  RecentPlusOne = 10,
  SameSpan = 11,
  NearHole = 12,
  NearKin = 13,
  NearSecondRecent = 14,
  Plain = 15,
}

@unmanaged
export class Template extends Item {
  key: u32;
  follower: Template;
  earlierFollower: Template;
  lastPick: Pick;
  /** Its text, with marks for holes. */
  text: usize;
  holeCount: u32;
  /** The bytes after the last hole. */
  tailLength: u32;

  hole(index: u32): Hole {
    return changetype<Hole>(changetype<usize>(this) + offsetof<Template>() + index * offsetof<Hole>());
  }
}

/** Shared by the holes, in any template, that have the same index and the same text before them. */
@unmanaged
class Kin {
  value: u32;
  /** How far that value was from the second latest number. */
  span: u32;
  lastRule: Rule;
  index: u32;
}

@unmanaged
export class Hole {
  /** The bytes since the hole before. */
  leadLength: u32;
  value: u32;
  lastRule: Rule;
  kin: Kin;
  /** The latest eight numbers of its class. */
  recent: usize;

  /** Works out every rule and looks one up, which is faster than branching. `Plain` predicts 0. */
  predict(rule: Rule): u32 {
    store<u32>(PREDICTIONS, this.value, 4 * Rule.Hole);
    store<u32>(PREDICTIONS, this.value + 1, 4 * Rule.HolePlusOne);
    store<u32>(PREDICTIONS, this.kin.value, 4 * Rule.Kin);
    store<u32>(PREDICTIONS, this.kin.value + 1, 4 * Rule.KinPlusOne);
    v128.store(PREDICTIONS, v128.load(this.recent), 4 * Rule.Recent);
    store<u64>(PREDICTIONS, load<u64>(this.recent, 16), 4 * Rule.Recent + 16);
    store<u32>(PREDICTIONS, load<u32>(this.recent) + 1, 4 * Rule.RecentPlusOne);
    store<u32>(PREDICTIONS, load<u32>(this.recent, 4) + this.kin.span, 4 * Rule.SameSpan);
    store<u32>(PREDICTIONS, this.value, 4 * Rule.NearHole);
    store<u32>(PREDICTIONS, this.kin.value, 4 * Rule.NearKin);
    store<u32>(PREDICTIONS, load<u32>(this.recent, 4), 4 * Rule.NearSecondRecent);
    return load<u32>(rule << 2, PREDICTIONS);
  }

  remember(value: u32, rule: Rule): void {
    const recent = this.recent;
    this.kin.span = value - load<u32>(recent, 4);
    this.value = this.kin.value = value;
    this.lastRule = this.kin.lastRule = previousRule = rule;
    const low = v128.load(recent);
    v128.store(recent, i32x4.shuffle(low, v128.load(recent, 16), 3, 4, 5, 6), 16);
    v128.store(recent, i32x4.replace_lane(i32x4.shuffle(low, low, 0, 0, 1, 2), 0, value));
  }
}

const UNDERSCORE: u8 = 0x5f;
const KIN_BITS: u32 = 10;
const STEP_CONTEXTS: u32 = 32;

const PICKS: u32 = 0;
const RANKS: u32 = PICKS + 8 * 8 * 4;
const RULES: u32 = RANKS + 8;
const STEPS: u32 = RULES + 16 * 16;
const END: u32 = STEPS + 4 * STEP_CONTEXTS;

const ODDS = memory.data(END * i32(DISTRIBUTION_BYTES), 64);
const PREDICTIONS = memory.data(4 * 16, 64);
const RECENT = memory.data(3 * 32, 32);

export const templates = changetype<List>(memory.data(offsetof<List>(), 4));
/** The empty template, which stands wherever nothing is known yet. */
export const BLANK = changetype<Template>(memory.data(offsetof<Template>(), 32));

export let previous = BLANK;
export let beforePrevious = BLANK;
let previousPick = Pick.Fresh;
let previousRule = Rule.Plain;
let kins: usize = 0;
let pairs: usize = 0;
let pairShift: u32 = 0;

/** Each text file has a model of its own. */
export function resetTextModel(size: u32): void {
  const pairBits = tableBits(size, 5, 6, 15);
  pairShift = 32 - pairBits;
  pairs = allocateZeros(4 << pairBits);
  kins = allocateZeros(offsetof<Kin>() << KIN_BITS);
  memory.fill(RECENT, 0, 3 * 32);
  templates.clear();
  BLANK.follower = BLANK.earlierFollower = previous = beforePrevious = BLANK;
  BLANK.lastPick = previousPick = Pick.Fresh;
  previousRule = Rule.Plain;
  resetDistributions(ODDS, END);
  for (let index = PICKS; index < RANKS; index++) distributionAt(ODDS, index).favour(index >> 5);
  for (let index = RULES; index < STEPS; index++) distributionAt(ODDS, index).favour((index - RULES) >> 4);
}

export function addTemplate(text: usize, length: usize): Template {
  let holeCount: u32 = 0;
  for (let at = nextHole(text, text + length); at < text + length; at = nextHole(at + 1, text + length)) holeCount++;
  const template = changetype<Template>(allocate(offsetof<Template>() + u64(holeCount) * offsetof<Hole>()));
  template.key = join(templates.length, 0);
  template.follower = template.earlierFollower = BLANK;
  template.lastPick = Pick.Fresh;
  template.text = text;
  template.holeCount = holeCount;

  let lead = text;
  for (let index: u32 = 0; index < holeCount; index++) {
    const mark = nextHole(lead, text + length);
    startHole(template.hole(index), index, lead, mark - lead);
    lead = mark + 1;
  }
  template.tailLength = text + length - lead;
  templates.add(template);
  return template;
}

/** What came after the last two templates the last time they came together. */
export function afterTwo(): Template {
  const template = load<Template | null>(pairEntry());
  return template === null ? BLANK : template;
}

export function rememberTemplate(template: Template, pick: Pick): void {
  store<Template>(pairEntry(), template);
  previous.earlierFollower = select(previous.follower, previous.earlierFollower, previous.follower !== template);
  previous.follower = template;
  previous.lastPick = previousPick = pick;
  beforePrevious = previous;
  previous = template;
}

export function pickOdds(): Distribution {
  const predicted = afterTwo();
  const agreement = u32(predicted !== BLANK) | (u32(predicted === previous.follower) << 1);
  return distributionAt(ODDS, PICKS + ((previous.lastPick << 5) | (previousPick << 2) | agreement));
}

export function templateRankOdds(): Distribution {
  return distributionAt(ODDS, RANKS + previousPick);
}

export function ruleOdds(hole: Hole): Distribution {
  return distributionAt(ODDS, RULES + ((hole.lastRule << 4) | previousRule));
}

export function stepOdds(hole: Hole, rule: Rule): Distribution {
  return distributionAt(ODDS, STEPS + (rule - Rule.NearHole) * STEP_CONTEXTS + (hole.kin.index % STEP_CONTEXTS));
}

function startHole(hole: Hole, index: u32, lead: usize, leadLength: usize): void {
  // Only the last eight bytes count, so that holes after different long names are kin.
  const kept = min(leadLength, 8);
  const ending = kept === 0 ? 0 : load<u64>(lead + leadLength - kept) << u64(64 - 8 * kept);
  const kinIndex = join(join(index, u32(ending)), u32(ending >> 32)) >> (32 - KIN_BITS);
  const kin = changetype<Kin>(kins + kinIndex * offsetof<Kin>());
  kin.index = kinIndex;
  hole.leadLength = leadLength;
  hole.kin = kin;
  hole.value = kin.value;
  hole.lastRule = kin.lastRule;

  // In C, one underscore comes before a variable's number and two before a constant's.
  let underscores: u32 = 0;
  if (u8(ending >> 56) === UNDERSCORE) underscores = u8(ending >> 48) === UNDERSCORE ? 2 : 1;
  hole.recent = RECENT + underscores * 32;
}

/** The first hole from `from` on, or at least `end` if there is none before it. */
function nextHole(from: usize, end: usize): usize {
  for (let at = from; at < end; at += 16) {
    const found = i8x16.bitmask(i8x16.eq(v128.load(at), i8x16.splat(HOLE_MARK)));
    if (found !== 0) return at + ctz(found);
  }
  return end;
}

function pairEntry(): usize {
  return pairs + ((join(beforePrevious.key, previous.key) >> pairShift) << 2);
}
