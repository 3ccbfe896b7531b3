// Starts a standalone Next.js server in this process, on a free port, and prints its one answer.
const { once } = require('node:events');
const http = require('node:http');

async function main() {
  const probe = http.createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  process.env.PORT = probe.address().port;
  await once(probe.close(), 'close');
  const { createServer } = http;
  const server = await new Promise((resolve) => {
    http.createServer = (...args) => {
      const made = createServer(...args);
      return made.once('listening', () => resolve(made));
    };
    require('./server.js');
  });
  const response = await fetch(`http://127.0.0.1:${server.address().port}/`);
  console.log(await response.text());
  process.exit(0);
}

main();
