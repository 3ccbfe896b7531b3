// Adblock Plus, uBlock Origin and AdGuard lists: the rules that block a whole domain.
import { type Entries, type Reading, textAt } from '../reading.js';
import { Collector } from '../text/collector.js';
import type { Chunks } from '../text/decode.js';
import { readLines } from '../text/lines.js';
import { checkName, isAddress, isBoilerplate } from './hosts.js';

/** "[Adblock Plus 2.0]", "! text", and the "# text" of DNS lists. "##" starts a cosmetic rule. */
const COMMENT = /^(!|\[[^$].*\]$|#+(\s|$)|#[^#@?$%]|#{4})/;
const EXCEPTION = /^@@|#@[?$%]*#|\$@\$|[$,]badfilter(,|$)/;
const ANCHORED = /^\|\|([^^$]+)(\^\|?)?(?:\$(.+))?$/;
/** Options that still block the domain for every page but, at most, its own. */
const WHOLE = /^(third-party|3p|~first-party|~1p|important|all)$/i;
/** A bare pattern such as "-ad-" or "_banner.gif" is a piece of a URL. */
const BARE = /^[a-z\d][\w.-]*\.([a-z]{2,}|xn--[a-z\d-]+)$|^\d+(\.\d+){3}$/i;

/** The names that a rule would block whole, if they are names. */
function blockedBy(rule: string): string[] {
  const anchored = ANCHORED.exec(rule);
  if (anchored) {
    const [, name, separator, options] = anchored;
    if (options && !options.split(',').every((option) => WHOLE.test(option.trim()))) return [];
    // With no separator the rule is a prefix, which need not be a name: "||ads.", "||adserv".
    return separator || BARE.test(name) ? [name] : [];
  }
  // Blockers take the lines of a hosts file or of a domain list too.
  const [first, ...rest] = rule.replace(/\s#.*/, '').trimEnd().split(/\s+/);
  const names = rest.length === 0 ? [first] : isAddress(first) ? rest : [];
  return names.filter((name) => BARE.test(name) && !isBoilerplate(name));
}

export async function* readAdblock(chunks: Chunks, reading: Reading): AsyncGenerator<Entries> {
  for await (const { values, numbers } of readLines(chunks, reading, 'record')) {
    const names = new Collector(Buffer.allocUnsafe(values.data.length), numbers.length);
    for (let i = 0; i < numbers.length; i++) {
      const [rule, line] = [textAt(values, i).trim(), numbers[i]];
      if (rule.startsWith('!#include')) reading.note('include', line);
      if (rule === '' || COMMENT.test(rule)) continue;
      if (EXCEPTION.test(rule)) {
        reading.note('exceptions', line);
        continue;
      }
      const blocked = blockedBy(rule).filter((name) => checkName(name, line, reading));
      if (blocked.length === 0) reading.note('narrower', line);
      for (const name of blocked) names.keepText(name, line);
    }
    yield names.finish();
  }
}
