module.exports = require('keyed-filters');
