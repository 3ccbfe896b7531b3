import { createHash } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect, it } from 'vitest';
import { workspace } from '../support/cli.mjs';
import { service } from '../support/examples.mjs';
import { until } from '../support/kept.mjs';

const [OLD, NEW] = ['11', '22'].map((byte) => byte.repeat(32));
const pwned = (...passwords) =>
  passwords
    .map((each) => `${createHash('sha1').update(each).digest('hex').toUpperCase()}:1\n`)
    .join('');

it.runIf(process.platform !== 'win32')(
  'the sign-up service loses no request while its lists and its key are replaced',
  async () => {
    const { cwd, path, run } = workspace({ keys: OLD });
    const build = (name, flags, input, key) => {
      const command = `build - ${flags} --kind static --rate 1e-9 --name ${name} --out ${name}.kf`;
      expect(run(command, { input, env: { KEYED_FILTERS_KEY: key } }).status).toBe(0);
    };
    build('domains', '--domain', 'temp.example\n', OLD);
    build('passwords', '--format pwned', pwned('123456'), OLD);
    const running = await service('sign-up', [cwd], {
      KEYED_FILTERS_KEY_FILE: path('keys'),
      TMPDIR: cwd,
    });
    let log = '';
    running.child.stderr.on('data', (data) => {
      log += data;
    });
    const signUp = async (email, password) => {
      const sent = request(running.url, { method: 'POST', agent: false }).end(
        JSON.stringify({ email, password }),
      );
      return (await text((await once(sent, 'response'))[0])).trim();
    };
    const everywhere = (email, password, answer) =>
      until(async () =>
        (await Promise.all(Array.from({ length: 8 }, () => signUp(email, password)))).every(
          (each) => each === answer,
        ),
      );
    const rereadKeys = async (keys) => {
      fs.writeFileSync(path('keys'), keys.join('\n'));
      log = '';
      running.child.kill('SIGHUP');
      await until(() => log.match(/has read the keys/g)?.length === 2);
    };

    let [rounds, isDone] = [0, false];
    const load = (async () => {
      for (; !isDone; rounds++) {
        const answers = await Promise.all([
          signUp('a@mail.temp.example', 'fine'),
          signUp('a@b.example', '123456'),
          signUp('a@b.example', 'fine'),
        ]);
        expect(answers).toEqual(['disposable domain', 'breached password', 'welcome']);
      }
    })();
    await rereadKeys([OLD, NEW]);
    fs.writeFileSync(path('domains.kf'), '<html>');
    await until(() => log.includes('Still on the old list'));
    build('domains', '--domain', 'temp.example\nnew.example\n', NEW);
    build('passwords', '--format pwned', pwned('123456', 'qwerty'), NEW);
    await everywhere('a@new.example', 'fine', 'disposable domain');
    await everywhere('a@b.example', 'qwerty', 'breached password');
    await rereadKeys([NEW]);
    isDone = true;
    await load;
    expect(rounds).toBeGreaterThan(50);
    expect(await running.stop('SIGTERM')).toEqual([0, null]);
    expect(fs.readdirSync(path(`keyed-filters-mapped-${process.geteuid()}`))).toEqual([]);
  },
);
