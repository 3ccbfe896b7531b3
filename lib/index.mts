// One implementation serves both module systems, so that a program never has two sets of classes.
export * from './index.js';
