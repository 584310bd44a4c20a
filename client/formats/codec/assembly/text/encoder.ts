// Mirrors decoder.ts. Where to cut phrases is the encoder's own choice, and no part of the format.
import { allocate, allocateZeros, SLACK } from "../arena";
import { fold } from "../entropy/buckets";
import { offer, startChoice, writeChoice } from "../entropy/choice";
import { numberCost, writeLiteral, writeLiterals, writeNumber } from "../entropy/writer";
import { join, tableBits } from "../keys";
import {
  addTemplate,
  afterTwo,
  beforePrevious,
  END_MARK,
  HOLE_MARK,
  Hole,
  MAX_NUMBER,
  Pick,
  pickOdds,
  previous,
  Rule,
  rememberTemplate,
  resetTextModel,
  ruleOdds,
  stepOdds,
  Template,
  templateRankOdds,
  templates,
} from "./model";

const NEWLINE: u8 = 0x0a;
const SPACE: u8 = 0x20;
const ZERO: u8 = 0x30;
const SEMICOLON: u8 = 0x3b;
const OPEN_BRACKET: u8 = 0x5b;
const CLOSE_BRACKET: u8 = 0x5d;
/** A template that is not found within this many probes is spelt out again. */
const MAX_PROBES: u32 = 16;

/** The templates so far, by the hash of their text. */
let known: usize = 0;
let knownBits: u32 = 0;
/** Where the next template's text is drafted. The texts of those before lie below it. */
let draft: usize = 0;

export function encodeText(file: usize, size: usize): void {
  resetTextModel(size);
  knownBits = tableBits(size, 4, 8, 22);
  known = allocateZeros(4 << knownBits);
  draft = allocate(2 * size + SLACK);

  for (let start = file; start < file + size; ) {
    const end = phraseEnd(start, file + size);
    const template = encodeTemplate(draftTemplate(start, end));
    for (let index: u32 = 0; index < template.holeCount; index++) {
      const digits = start + template.hole(index).leadLength;
      start = numberEnd(digits, end);
      encodeNumber(template.hole(index), parseNumber(digits, start));
    }
    start = end;
  }
}

/** A phrase is a line or declaration of C, a JSON list that starts with a number, or what lies between those. */
function phraseEnd(start: usize, end: usize): usize {
  const isList = startsList(start, end);
  for (let at = start + 1; at < end; at++) {
    const last = load<u8>(at - 1);
    if (last === NEWLINE || (isList && last === CLOSE_BRACKET) || startsList(at, end)) return at;
    if (last === SPACE && at - start > 1 && load<u8>(at - 2) === SEMICOLON) return at;
  }
  return end;
}

function startsList(at: usize, end: usize): bool {
  return load<u8>(at) === OPEN_BRACKET && at + 1 < end && isDigit(load<u8>(at, 1));
}

/** Returns the length of the draft. */
function draftTemplate(start: usize, end: usize): usize {
  let length: usize = 0;
  for (let at = start; at < end; length++) {
    const byte = load<u8>(at);
    store<u8>(draft + length, isDigit(byte) ? HOLE_MARK : byte);
    at = isDigit(byte) ? numberEnd(at, end) : at + 1;
  }
  store<u8>(draft + length, END_MARK);
  return length;
}

function encodeTemplate(length: usize): Template {
  const entry = entryOfDraft(length);
  let template = load<Template | null>(entry);
  startChoice(pickOdds());
  if (template === null || !isDraft(template, length)) {
    offer(Pick.Fresh);
    writeChoice();
    writeLiterals(draft, length);
    writeLiteral(END_MARK);
    template = addTemplate(draft, length);
    draft += length + 1;
    store<Template>(entry, template);
    rememberTemplate(template, Pick.Fresh);
    return template;
  }

  if (afterTwo() === template) offer(Pick.AfterTwo);
  if (previous.follower === template) offer(Pick.Follower);
  if (previous.earlierFollower === template) offer(Pick.EarlierFollower);
  if (beforePrevious === template) offer(Pick.BeforePrevious);
  offer(Pick.Ranked, numberCost(templateRankOdds(), templates.rankOf(template)));
  const pick = writeChoice();
  if (pick === Pick.Ranked) {
    writeNumber(templateRankOdds(), templates.rankOf(template));
    templates.promote(template);
  }
  rememberTemplate(template, pick);
  return template;
}

/** The entry that holds the drafted template, or else one to put it in. */
function entryOfDraft(length: usize): usize {
  let key: u32 = 0;
  for (let at = draft; at < draft + length; at++) key = join(key, load<u8>(at));
  let entry: usize = 0;
  for (let probe: u32 = 0; probe < MAX_PROBES; probe++) {
    entry = known + ((join(key, probe) >> (32 - knownBits)) << 2);
    const template = load<Template | null>(entry);
    if (template === null || isDraft(template, length)) break;
  }
  return entry;
}

function isDraft(template: Template, length: usize): bool {
  return memory.compare(template.text, draft, length + 1) === 0;
}

function encodeNumber(hole: Hole, value: u32): void {
  startChoice(ruleOdds(hole));
  for (let rule = Rule.Hole; rule <= Rule.Plain; rule++) {
    if (rule >= Rule.NearHole) offer(rule, numberCost(stepOdds(hole, rule), stepTo(value, hole, rule)));
    else if (hole.predict(rule) === value) offer(rule);
  }
  const rule: Rule = writeChoice();
  if (rule >= Rule.NearHole) writeNumber(stepOdds(hole, rule), stepTo(value, hole, rule));
  hole.remember(value, rule);
}

function stepTo(value: u32, hole: Hole, rule: Rule): u64 {
  return rule === Rule.Plain ? value : fold(i64(value) - i64(hole.predict(rule)));
}

/** A leading zero is a number by itself, and a long run of digits is several. */
function numberEnd(start: usize, end: usize): usize {
  let value = u32(load<u8>(start) - ZERO);
  let at = start + 1;
  for (; at < end && isDigit(load<u8>(at)) && value > 0 && value <= MAX_NUMBER / 10; at++) {
    value = value * 10 + load<u8>(at) - ZERO;
  }
  return at;
}

function parseNumber(start: usize, end: usize): u32 {
  let value: u32 = 0;
  for (let at = start; at < end; at++) value = value * 10 + load<u8>(at) - ZERO;
  return value;
}

function isDigit(byte: u8): bool {
  return u8(byte - ZERO) < 10;
}
