require('./job.cjs')().then((info) => console.log(JSON.stringify(info)));
