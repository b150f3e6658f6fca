// What the page's scripts use and `tsc` cannot see.

declare const uPlot: any; // a script tag loads it
