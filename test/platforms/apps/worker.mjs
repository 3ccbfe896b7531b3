import job from './job.cjs';

export default {
  async test() {
    console.log(JSON.stringify(await job()));
  },
};
