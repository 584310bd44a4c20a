import { check, copyShort } from "../arena";
import { unfold } from "../entropy/buckets";
import { literalsBefore, readLiterals, readNumber, readSymbol } from "../entropy/reader";
import {
  addTemplate,
  afterTwo,
  BLANK,
  beforePrevious,
  END_MARK,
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
import { printNumber } from "./print-number";

export function decodeText(file: usize, size: usize): void {
  resetTextModel(size);
  const end = file + size;
  let output = file;
  while (output < end) output = decodePhrase(output, end);
}

/** Returns where the phrase ends. Every phrase has at least one byte. */
function decodePhrase(start: usize, end: usize): usize {
  const template = decodeTemplate();
  let text = template.text;
  let output = start;
  for (let index: u32 = 0; index < template.holeCount; index++) {
    const hole = template.hole(index);
    check(output + hole.leadLength < end);
    copyShort(output, text, hole.leadLength);
    text += hole.leadLength + 1;
    output = printNumber(output + hole.leadLength, decodeNumber(hole));
  }
  check(output + template.tailLength <= end);
  copyShort(output, text, template.tailLength);
  return output + template.tailLength;
}

function decodeTemplate(): Template {
  const pick = readSymbol(pickOdds());
  let template = BLANK;
  if (pick === Pick.AfterTwo) template = afterTwo();
  else if (pick === Pick.Follower) template = previous.follower;
  else if (pick === Pick.EarlierFollower) template = previous.earlierFollower;
  else if (pick === Pick.BeforePrevious) template = beforePrevious;
  else if (pick === Pick.Ranked) template = templates.take<Template>(readNumber(templateRankOdds()));
  else if (pick === Pick.Fresh) template = decodeFreshTemplate();
  check(template !== BLANK);
  rememberTemplate(template, pick);
  return template;
}

function decodeFreshTemplate(): Template {
  const length = literalsBefore(END_MARK);
  check(length > 0);
  return addTemplate(readLiterals(length + 1), length);
}

function decodeNumber(hole: Hole): u32 {
  const rule = readSymbol(ruleOdds(hole));
  let value = hole.predict(rule);
  if (rule >= u32(Rule.NearHole)) {
    const step = readNumber(stepOdds(hole, rule));
    value += u32(rule === Rule.Plain ? step : unfold(step));
  }
  check(value <= MAX_NUMBER);
  hole.remember(value, rule);
  return value;
}
