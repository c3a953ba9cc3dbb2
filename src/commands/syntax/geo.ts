import type { SyntaxLines } from './notation.js';

const UNITS = 'M | KM | FT | MI';
const POINT = 'longitude:double latitude:double';
const DETAILS = '[WITHCOORD] [WITHDIST] [WITHHASH]';
const COUNT = '[COUNT count:int [ANY]]';
const SEARCH = `(FROMMEMBER member | FROMLONLAT (${POINT})) (BYRADIUS radius:double (${UNITS}) | BYBOX width:double height:double (${UNITS})) [ASC | DESC] ${COUNT}`;
const RADIUS = `radius:double (${UNITS}) ${DETAILS} ${COUNT} [ASC | DESC]`;
const STORE = '[STORE destination:key | STOREDIST distances:key]';

// biome-ignore format: a table
export const geoSyntax: SyntaxLines = {
  'geoadd': `key [NX | XX] [CH] (${POINT} member)...`,
  'geopos geohash': 'key [member...]',
  'geodist': `key member other-member [${UNITS}]`,
  'geosearch': `key ${SEARCH} ${DETAILS}`,
  'geosearchstore': `destination:key source:key ${SEARCH} [STOREDIST]`,
  'georadius': `key ${POINT} ${RADIUS} ${STORE}`,
  'georadius_ro': `key ${POINT} ${RADIUS}`,
  'georadiusbymember': `key member ${RADIUS} ${STORE}`,
  'georadiusbymember_ro': `key member ${RADIUS}`,
};
