// Adblock Plus, uBlock Origin and AdGuard lists: the rules that block a whole domain.
import { type Guess, mostly, type Sample } from '../format.js';
import { isAddress, isBoilerplate } from './names.js';
import { type Parsed, ruleFormat } from './rules.js';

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

function parse(text: string): Parsed {
  const rule = text.trim();
  if (rule.startsWith('!#include')) return 'include';
  if (rule === '' || COMMENT.test(rule)) return undefined;
  if (EXCEPTION.test(rule)) {
    // $document lets a whole site through.
    const names = rule.startsWith('@@||')
      ? blockedBy(rule.slice(2).replace(/\$(document|doc)$/, ''))
      : [];
    return names.length > 0 ? { names, allows: true } : 'exceptions';
  }
  const names = blockedBy(rule);
  return names.length > 0 && !/^\*?\./.test(names[0]) ? { names } : 'narrower';
}

const RULE = /^(@@)?\|\|[\w*-]+[.^]|^[\w.,~*-]+\.[\w*]+#[@?$%]*#\S/;
const DECLARATION = /^(\[(adblock|ublock|adguard)|! *(title|homepage|expires|checksum|version):)/i;
const template = /^(\|\|)([\w.-]+)(\^(?:\$(?:third-party|3p|important|all))?)$/;

function guess({ lines }: Sample): Guess | undefined {
  const rules = lines.filter((line) => !/^(!|# )/.test(line));
  const isAdblock = DECLARATION.test(lines[0]) || mostly(rules, 0.25, (line) => RULE.test(line));
  return isAdblock ? { what: 'an adblock list', options: { format: 'adblock' } } : undefined;
}

export const adblock = ruleFormat('an adblock rule', () => ({ parse, template }), guess);
